// Takes the steps of kernels/solvers/steps.py. Each is described beside its twin in kernels/cpu/solvers.

#include "elements.cuh"

constexpr int EAST = 0, SOUTH = 1, GROUND = 2, WEIGHT = 0, MEAN = 1, SPREAD = 2;

enum Weight { TURN, ONE, LENGTH, DRIFT };
enum Action {
    START_RELAXING = 1, RELAX, RESTRICT, PROLONG, CELL_PRODUCT, LAPLACIAN_PRODUCT, FIT_WINDOWS, SUM_MISFITS,
    COMBINE, DEDUCT, DOT, CHOOSE_TURN, CHOOSE_LENGTH, SAMPLE, LINK_PIXELS, LINK_CELLS, CENTRE_CELLS
};

struct Step {
    int action, fields, height, width;
    double value;
    float* arrays[6];
};

__device__ inline int halved(int side) { return (side + 1) / 2; }

// Sums

template <class Term> __device__ inline double sum_of(int first, int count, Term term) {
    double own = 0;
    for (int i = first + threadIdx.x; i < first + count; i += SUM_THREADS) own += term(i);
    return block_sum(own);
}

__device__ inline double* doubles(float* array) { return reinterpret_cast<double*>(array); }

template <class Term> __device__ inline void sum_rows(int height, int width, double* sums, Term term) {
    for (int row = blockIdx.x; row < height; row += gridDim.x) {
        const double total = sum_of(row * width, width, term);
        if (threadIdx.x == 0) sums[row] = total;
    }
}

__device__ inline void choose_turn(int count, const double* energies, double* energy, float* weights) {
    const double total = sum_of(0, count, [=](int i) { return energies[i]; });
    if (threadIdx.x == 0) {
        weights[TURN] = total / *energy;
        *energy = total;
    }
}

__device__ inline void choose_length(int count, const double* curvatures, const double* energy, float* weights,
                                     const double* residuals, double share) {
    const double curvature = sum_of(0, count, [=](int i) { return curvatures[i]; });
    const double residual = sum_of(0, count, [=](int i) { return residuals[i]; });
    if (threadIdx.x == 0) {
        weights[LENGTH] = *energy > 0 && curvature > 0 ? *energy / curvature : 0.0;
        weights[DRIFT] = share * residual;
    }
}

// Transfers between levels. Height and width are the finer plane's.

__device__ inline void restrict_residual(Element cell, int fields, int height, int width, const float* rhs,
                                         const float* product, const float* inverse_diagonal, const float* centre,
                                         const float* coarse_centre, float* coarse_rhs) {
    float total = 0.0f, moment = 0.0f;
    for (int y = 2 * cell.row; y < min(2 * cell.row + 2, height); ++y) {
        for (int x = 2 * cell.column; x < min(2 * cell.column + 2, width); ++x) {
            const int i = y * width + x;
            const float residual = inverse_diagonal[i] > 0.0f ? rhs[i] - product[i] : 0.0f;
            total += residual;
            moment += residual * (centre[i] - coarse_centre[cell.i]);
            if (fields == 2) moment += rhs[height * width + i] - product[height * width + i];
        }
    }
    coarse_rhs[cell.i] = total;
    coarse_rhs[cell.size + cell.i] = moment;
}

__device__ inline void prolong(Element at, int fields, float* x, const float* inverse_diagonal, const float* centre,
                               const float* coarse_centre, const float* coarse_x) {
    const int cell = at.row / 2 * halved(at.width) + at.column / 2;
    const float slope = coarse_x[halved(at.height) * halved(at.width) + cell];
    if (inverse_diagonal[at.i] > 0.0f) x[at.i] += coarse_x[cell] + slope * (centre[at.i] - coarse_centre[cell]);
    if (fields == 2) x[at.size + at.i] += slope;
}

// Pixels

__device__ inline void laplacian_product(Element at, const float* x, float* out) {
    const int i = at.i;
    const float own = x[i];
    out[i] = (own - x[at.row ? i - at.width : i]) + (own - x[at.row + 1 < at.height ? i + at.width : i]) +
             (own - x[at.column ? i - 1 : i]) + (own - x[at.column + 1 < at.width ? i + 1 : i]);
}

// Differences from the window's centre let float32 keep a dark region's detail.
struct Sums {
    float count, steps, products;  // Of pixels, of differences in x, and of those times the guide's.
};

__device__ inline Sums sum_window(Element at, int radius, const float* guide, const float* x) {
    float steps = 0.0f, products = 0.0f;
    const int count = across_window(at, radius, [&](int far) {
        steps += x[far] - x[at.i];
        products += (x[far] - x[at.i]) * (guide[far] - guide[at.i]);
    });
    return {float(count), steps, products};
}

extern "C" __global__ void window_moments(int height, int width, const float* guide, int radius, float* rise, float* variance) {
    each(height, width, [=](Element at) {
        const Sums sums = sum_window(at, radius, guide, guide);
        const float mean = sums.steps / sums.count;
        rise[at.i] = mean;
        variance[at.i] = fmaxf(sums.products / sums.count - mean * mean, 0.0f);
    });
}

__device__ inline void fit_windows(Element at, int radius, const float* x, const float* guide, const float* guide_rise,
                                   const float* compliance, float* gaps, float* slopes) {
    const Sums sums = sum_window(at, radius, guide, x);
    const float rise = guide_rise[at.i], slope = (sums.products - sums.steps * rise) * compliance[at.i];
    gaps[at.i] = sums.steps / sums.count - slope * rise;
    slopes[at.i] = slope;
}

__device__ inline void sum_misfits(Element at, int radius, const float* x, const float* guide, const float* weight,
                                   const float* gaps, const float* slopes, float* out) {
    float total = 0.0f;
    across_window(at, radius, [&](int far) {
        total += weight[far] * ((x[at.i] - x[far]) - (gaps[far] + slopes[far] * (guide[at.i] - guide[far])));
    });
    out[at.i] = total;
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

__device__ inline void cell_product(Element at, const float* links, const float* centre, const float* x, float* out) {
    const int i = at.i, size = at.size;
    const auto line = [=](int cell) { return Line{x[cell], x[size + cell], centre[cell]}; };
    const Line own = line(i);
    float force = 0.0f, torque = 0.0f;
    pull(link_at(links, size, GROUND, i), own, {0.0f, 0.0f, 0.0f}, force, torque);
    if (at.column + 1 < at.width) pull(link_at(links, size, EAST, i), own, line(i + 1), force, torque);
    if (at.row + 1 < at.height) pull(link_at(links, size, SOUTH, i), own, line(i + at.width), force, torque);
    if (at.column) pull(link_at(links, size, EAST, i - 1), own, line(i - 1), force, torque);
    if (at.row) pull(link_at(links, size, SOUTH, i - at.width), own, line(i - at.width), force, torque);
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

__device__ inline void link_pixels(Element cell, int height, int width, const float* guide, const float* conductance,
                                   const float* slope_cost, const float* inverse_diagonal, float* links) {
    Moments east = {}, south = {}, ground = {};
    for (int y = 2 * cell.row; y < min(2 * cell.row + 2, height); ++y) {
        for (int x = 2 * cell.column; x < min(2 * cell.column + 2, width); ++x) {
            const int i = y * width + x;
            merge(ground, {inverse_diagonal[i] == 0.0f ? conductance[i] : 0.0f, guide[i], slope_cost[i]});
            if (x % 2 && x + 1 < width) merge(east, border(guide, conductance, i, i + 1));
            if (y % 2 && y + 1 < height) merge(south, border(guide, conductance, i, i + width));
        }
    }
    store_link(east, links, cell.size, EAST, cell.i);
    store_link(south, links, cell.size, SOUTH, cell.i);
    store_link(ground, links, cell.size, GROUND, cell.i);
}

__device__ inline void link_cells(Element cell, int height, int width, const float* fine, float* links) {
#pragma unroll 1
    for (int side = 0; side < 3; ++side) {
        Moments sums = {};
        for (int y = 2 * cell.row + (side == SOUTH); y < min(2 * cell.row + 2, height); ++y) {
            for (int x = 2 * cell.column + (side == EAST); x < min(2 * cell.column + 2, width); ++x) {
                merge(sums, link_at(fine, height * width, side, y * width + x));
            }
        }
        store_link(sums, links, cell.size, side, cell.i);
    }
}

__device__ inline void centre_cells(Element at, const float* links, float* centre, float* inverse_diagonal) {
    const int i = at.i, size = at.size;
    Moments sums = {};
    for (int side = 0; side < 3; ++side) merge(sums, link_at(links, size, side, i));
    if (at.column) merge(sums, link_at(links, size, EAST, i - 1));
    if (at.row) merge(sums, link_at(links, size, SOUTH, i - at.width));
    // Without weight it is one cell for the whole of a frame with nothing fixed, and its value is arbitrary.
    const bool is_held = sums.weight > 0;
    const double mean = is_held ? sums.mass / sums.weight : 0.0;
    centre[i] = mean;
    inverse_diagonal[i] = is_held ? 1 / sums.weight : 0.0;
    inverse_diagonal[size + i] = is_held ? 1 / fmax(sums.inertia - sums.mass * mean, 1e-12 * sums.inertia) : 0.0;
}

// The steps

__device__ inline void take(const Step step) {
    const int fields = step.fields, height = step.height, width = step.width, whole = int(step.value);
    const float weight = step.value;
    float *a = step.arrays[0], *b = step.arrays[1], *c = step.arrays[2];
    float *d = step.arrays[3], *e = step.arrays[4], *f = step.arrays[5];
    const auto on_vector = [=](auto work) { each(fields * height, width, [=](Element at) { work(at.i); }); };
    const auto on_plane = [=](auto work) { each(height, width, work); };
    const auto on_halved = [=](auto work) { each(halved(height), halved(width), work); };
    switch (step.action) {
    case START_RELAXING: on_vector([=](int i) { a[i] = weight * c[i] * b[i]; }); break;
    case RELAX: on_vector([=](int i) { a[i] += weight * d[i] * (b[i] - c[i]); }); break;
    case COMBINE: on_vector([=](int i) { a[i] = c[0] * a[i] + c[1] * b[i]; }); break;
    case RESTRICT: on_halved([=](Element at) { restrict_residual(at, fields, height, width, a, b, c, d, e, f); }); break;
    case PROLONG: on_plane([=](Element at) { prolong(at, fields, a, b, c, d, e); }); break;
    case CELL_PRODUCT: on_plane([=](Element at) { cell_product(at, a, b, c, d); }); break;
    case LAPLACIAN_PRODUCT: on_plane([=](Element at) { laplacian_product(at, a, b); }); break;
    case FIT_WINDOWS: on_plane([=](Element at) { fit_windows(at, whole, a, b, c, d, e, f); }); break;
    case SUM_MISFITS: on_plane([=](Element at) { sum_misfits(at, whole, a, b, c, d, e, f); }); break;
    case DEDUCT: sum_rows(height, width, doubles(d), [=](int i) { return a[i] = a[i] - c[0] * b[i] - c[1]; }); break;
    case DOT: sum_rows(height, width, doubles(c), [=](int i) { return double(a[i]) * b[i]; }); break;
    case CHOOSE_TURN: choose_turn(width, doubles(a), doubles(b), c); break;
    case CHOOSE_LENGTH: choose_length(width, doubles(a), doubles(b), c, doubles(d), step.value); break;
    case LINK_PIXELS: on_halved([=](Element at) { link_pixels(at, height, width, a, b, c, d, e); }); break;
    case LINK_CELLS: on_halved([=](Element at) { link_cells(at, height, width, a, b); }); break;
    case CENTRE_CELLS: on_plane([=](Element at) { centre_cells(at, a, b, c); }); break;
    case SAMPLE:
        each((height - 1) / whole + 1, (width - 1) / whole + 1, [=](Element at) { b[at.i] = a[whole * (at.row * width + at.column)]; });
    }
}

// Blocks cannot wait for each other, so a launch has either one step or one block.
extern "C" __global__ void take_steps(const int* table, int first, int stop) {
    for (int index = first; index < stop; ++index) {
        take(reinterpret_cast<const Step*>(table)[index]);
        __syncthreads();
    }
}
