// The steps of a multigrid cycle. kernels/cpu/solvers/multigrid.py describes the vectors, and cells.py the links.

constexpr int EAST = 0, SOUTH = 1, GROUND = 2, WEIGHT = 0, MEAN = 1, SPREAD = 2;
constexpr int SUM_THREADS = 256;

// Vectors: any number of threads stride through the elements.

__device__ inline int first_element() { return blockIdx.x * blockDim.x + threadIdx.x; }
__device__ inline int element_step() { return gridDim.x * blockDim.x; }

extern "C" __global__ void start_relaxing(int count, float* x, const float* rhs, const float* inverse_diagonal, float weight) {
    for (int i = first_element(); i < count; i += element_step()) x[i] = weight * inverse_diagonal[i] * rhs[i];
}

extern "C" __global__ void relax(int count, float* x, const float* rhs, const float* product, const float* inverse_diagonal,
                                 float weight) {
    for (int i = first_element(); i < count; i += element_step()) x[i] += weight * inverse_diagonal[i] * (rhs[i] - product[i]);
}

extern "C" __global__ void combine(int count, float* x, float x_weight, const float* other, float other_weight) {
    for (int i = first_element(); i < count; i += element_step()) x[i] = x_weight * x[i] + other_weight * other[i];
}

// A tree and one result for each block, with no atomics, so that every run rounds alike.
static __device__ void store_block_sum(double own, double* block_sums) {
    __shared__ double sums[SUM_THREADS];
    sums[threadIdx.x] = own;
    for (unsigned active = SUM_THREADS / 2; active; active /= 2) {
        __syncthreads();
        if (threadIdx.x < active) sums[threadIdx.x] += sums[threadIdx.x + active];
    }
    if (threadIdx.x == 0) block_sums[blockIdx.x] = sums[0];
}

extern "C" __global__ void deduct(int count, float* residual, const float* product, float weight, float constant,
                                  double* block_sums) {
    double total = 0;
    for (int i = first_element(); i < count; i += element_step()) {
        residual[i] = residual[i] - weight * product[i] - constant;
        total += residual[i];
    }
    store_block_sum(total, block_sums);
}

extern "C" __global__ void dot_product(int count, const float* first, const float* second, double* block_sums) {
    double total = 0;
    for (int i = first_element(); i < count; i += element_step()) total += double(first[i]) * second[i];
    store_block_sum(total, block_sums);
}

// Planes: one thread for each element of the plane that is written. Height and width are the finer plane's.

__device__ inline int own_column() { return blockIdx.x * blockDim.x + threadIdx.x; }
__device__ inline int own_row() { return blockIdx.y * blockDim.y + threadIdx.y; }
__device__ inline int halved(int side) { return (side + 1) / 2; }

extern "C" __global__ void restrict_residual(int fields, int height, int width, const float* rhs, const float* product,
                                             const float* inverse_diagonal, const float* centre,
                                             const float* coarse_centre, float* coarse_rhs) {
    const int row = own_row(), column = own_column(), cell = row * halved(width) + column;
    if (column >= halved(width)) return;
    if (row >= halved(height)) return;
    float total = 0.0f, moment = 0.0f;
    for (int y = 2 * row; y < min(2 * row + 2, height); ++y) {
        for (int x = 2 * column; x < min(2 * column + 2, width); ++x) {
            const int i = y * width + x;
            const float residual = inverse_diagonal[i] > 0.0f ? rhs[i] - product[i] : 0.0f;
            total += residual;
            moment += residual * (centre[i] - coarse_centre[cell]);
            if (fields == 2) moment += rhs[height * width + i] - product[height * width + i];
        }
    }
    coarse_rhs[cell] = total;
    coarse_rhs[halved(height) * halved(width) + cell] = moment;
}

extern "C" __global__ void prolong(int fields, int height, int width, const float* coarse_x, const float* coarse_centre,
                                   const float* centre, const float* inverse_diagonal, float* x) {
    const int row = own_row(), column = own_column(), i = row * width + column;
    if (column >= width) return;
    if (row >= height) return;
    const int cell = row / 2 * halved(width) + column / 2;
    const float slope = coarse_x[halved(height) * halved(width) + cell];
    if (inverse_diagonal[i] > 0.0f) x[i] += coarse_x[cell] + slope * (centre[i] - coarse_centre[cell]);
    if (fields == 2) x[height * width + i] += slope;
}

extern "C" __global__ void laplacian_product(int height, int width, const float* x, float* out) {
    const int row = own_row(), column = own_column(), i = row * width + column;
    if (column >= width) return;
    if (row >= height) return;
    const float own = x[i];
    out[i] = (own - x[row ? i - width : i]) + (own - x[row + 1 < height ? i + width : i]) +
             (own - x[column ? i - 1 : i]) + (own - x[column + 1 < width ? i + 1 : i]);
}

// Cells

struct Link {
    float weight, mean, spread;
};

struct Line {
    float value, slope, centre;
};

__device__ inline Link link_at(const float* links, size_t size, int side, int i) {
    const float* own = links + 3 * side * size + i;
    return {own[WEIGHT * size], own[MEAN * size], own[SPREAD * size]};
}

// Adds a link's force on a cell's value, and its torque on the slope.
__device__ inline void pull(Link link, Line own, Line far, float& force, float& torque) {
    const float lever = link.mean - own.centre;
    const float added = link.weight * ((own.value - far.value) + own.slope * lever - far.slope * (link.mean - far.centre));
    force += added;
    torque += added * lever + link.spread * (own.slope - far.slope);
}

extern "C" __global__ void cell_product(int height, int width, const float* links, const float* centre, const float* x,
                                        float* out) {
    const int row = own_row(), column = own_column(), i = row * width + column, size = height * width;
    if (column >= width) return;
    if (row >= height) return;
    const auto line = [=](int at) { return Line{x[at], x[size + at], centre[at]}; };
    const Line own = line(i);
    float force = 0.0f, torque = 0.0f;
    pull(link_at(links, size, GROUND, i), own, {0.0f, 0.0f, 0.0f}, force, torque);
    if (column + 1 < width) pull(link_at(links, size, EAST, i), own, line(i + 1), force, torque);
    if (row + 1 < height) pull(link_at(links, size, SOUTH, i), own, line(i + width), force, torque);
    if (column) pull(link_at(links, size, EAST, i - 1), own, line(i - 1), force, torque);
    if (row) pull(link_at(links, size, SOUTH, i - width), own, line(i - width), force, torque);
    out[i] = force;
    out[size + i] = torque;
}

// The moments of links that are merged; doubles, because the spread is a small difference of large sums.
struct Moments {
    double weight, mass, inertia;
};

__device__ inline void merge(Moments& sums, Link link) {
    const double mass = double(link.weight) * link.mean;
    sums = {sums.weight + link.weight, sums.mass + mass, sums.inertia + mass * link.mean + link.spread};
}

// A cell's line is constant across it, which doubles the energy across its borders (Braess 1995).
__device__ inline void store_link(Moments sums, float* links, size_t size, int side, int i) {
    const double share = side == GROUND ? 1.0 : 0.5, mean = sums.weight > 0 ? sums.mass / sums.weight : 0.0;
    float* own = links + 3 * side * size + i;
    own[WEIGHT * size] = share * sums.weight;
    own[MEAN * size] = mean;
    own[SPREAD * size] = share * fmax(sums.inertia - mean * sums.mass, 0.0);
}

__device__ inline Link border(const float* guide, const float* conductance, int own, int far) {
    const float weight = (conductance[own] + conductance[far]) / 2, rise = (guide[far] - guide[own]) / 2;
    return {weight, guide[own] + rise, weight * rise * rise};
}

extern "C" __global__ void link_pixels(int height, int width, const float* guide, const float* conductance,
                                       const float* slope_cost, const float* inverse_diagonal, float* links) {
    const int row = own_row(), column = own_column(), cell = row * halved(width) + column;
    if (column >= halved(width)) return;
    if (row >= halved(height)) return;
    Moments east = {}, south = {}, ground = {};
    for (int y = 2 * row; y < min(2 * row + 2, height); ++y) {
        for (int x = 2 * column; x < min(2 * column + 2, width); ++x) {
            const int i = y * width + x;
            merge(ground, {inverse_diagonal[i] == 0.0f ? conductance[i] : 0.0f, guide[i], slope_cost[i]});
            if (x % 2 && x + 1 < width) merge(east, border(guide, conductance, i, i + 1));
            if (y % 2 && y + 1 < height) merge(south, border(guide, conductance, i, i + width));
        }
    }
    const int size = halved(height) * halved(width);
    store_link(east, links, size, EAST, cell);
    store_link(south, links, size, SOUTH, cell);
    store_link(ground, links, size, GROUND, cell);
}

extern "C" __global__ void link_cells(int height, int width, const float* fine, float* links) {
    const int row = own_row(), column = own_column();
    if (column >= halved(width)) return;
    if (row >= halved(height)) return;
#pragma unroll 1
    for (int side = 0; side < 3; ++side) {
        Moments sums = {};
        for (int y = 2 * row + (side == SOUTH); y < min(2 * row + 2, height); ++y) {
            for (int x = 2 * column + (side == EAST); x < min(2 * column + 2, width); ++x) {
                merge(sums, link_at(fine, height * width, side, y * width + x));
            }
        }
        store_link(sums, links, halved(height) * halved(width), side, row * halved(width) + column);
    }
}

extern "C" __global__ void centre_cells(int height, int width, const float* links, float* centre, float* inverse_diagonal) {
    const int row = own_row(), column = own_column(), i = row * width + column, size = height * width;
    if (column >= width) return;
    if (row >= height) return;
    Moments sums = {};
    for (int side = 0; side < 3; ++side) merge(sums, link_at(links, size, side, i));
    if (column) merge(sums, link_at(links, size, EAST, i - 1));
    if (row) merge(sums, link_at(links, size, SOUTH, i - width));
    // Without weight it is one cell for the whole of a frame with nothing fixed, and its value is arbitrary.
    const bool is_held = sums.weight > 0;
    const double mean = is_held ? sums.mass / sums.weight : 0.0;
    centre[i] = mean;
    inverse_diagonal[i] = is_held ? 1 / sums.weight : 0.0;
    inverse_diagonal[size + i] = is_held ? 1 / fmax(sums.inertia - sums.mass * mean, 1e-12 * sums.inertia) : 0.0;
}
