// Poses the solved operators' systems, and moves a solution to the next frame. See kernels/cpu/solvers/fields.py.

#include "elements.cuh"

// A neighbour's value, with the edge repeated.
__device__ inline float near(const float* plane, Element at, int down, int right) {
    return plane[min(max(at.row + down, 0), at.height - 1) * at.width + min(max(at.column + right, 0), at.width - 1)];
}

extern "C" __global__ void blurred(int height, int width, const float* plane, float* out) {
    each(height, width, [=](Element at) {
        const auto column = [=](int right) {
            return near(plane, at, -1, right) + near(plane, at, 1, right) + 2 * near(plane, at, 0, right);
        };
        out[at.i] = (column(-1) + column(1) + 2 * column(0)) / 16;
    });
}

extern "C" __global__ void resampled(int height, int width, const float* plane, int rows, int columns, double step,
                                     double first_x, double first_y, float* out) {
    each(height, width, [=](Element at) {
        const float x = fmin(fmax(first_x + at.column * step, 0.0), columns - 1.0);
        const double y = fmin(fmax(first_y + at.row * step, 0.0), rows - 1.0);
        const Element corner = {int(y), int(x), 0, rows, columns, 0};
        const float fall = y - corner.row;
        const auto column = [=](int right) {
            const float above = near(plane, corner, 0, right);
            return above + fall * (near(plane, corner, 1, right) - above);
        };
        out[at.i] = column(0) + (x - corner.column) * (column(1) - column(0));
    });
}

extern "C" __global__ void activity(int height, int width, const float* image, const float* rise, const float* variance,
                                    float of_mean, float of_deviation, float of_pixel, float min_contrast, float kappa,
                                    float* out) {
    each(height, width, [=](Element at) {
        const float mean = fmaxf(image[at.i] + rise[at.i], 1e-12f), least = min_contrast * mean;
        const float spread = fmaxf(variance[at.i] + least * least, 2e-38f);  // A flat window has no logarithm.
        const float power = of_mean * log2f(mean) + of_deviation / 2 * log2f(spread);
        out[at.i] = exp2f(power + of_pixel * log2f(image[at.i])) + kappa;
    });
}

extern "C" __global__ void gradient_magnitude(int height, int width, const float* plane, float* out) {
    each(height, width, [=](Element at) {
        const float across = near(plane, at, 0, 1) - near(plane, at, 0, -1);
        const float down = near(plane, at, 1, 0) - near(plane, at, -1, 0);
        out[at.i] = sqrtf(across * across + down * down) / 2;
    });
}

extern "C" __global__ void attenuate(int height, int width, float* factor, const float* magnitude, float alpha, float least,
                                     float power) {
    each(height, width, [=](Element at) {
        factor[at.i] *= exp2f(power / 2 * log2f((magnitude[at.i] * magnitude[at.i] + least * least) / (alpha * alpha)));
    });
}

extern "C" __global__ void attenuated_divergence(int height, int width, const float* plane, const float* factor, float* out) {
    each(height, width, [=](Element at) {
        const auto flow = [=](int down, int right) {
            return (near(plane, at, down, right) - plane[at.i]) * (near(factor, at, down, right) + factor[at.i]);
        };
        out[at.i] = (flow(0, 1) + flow(0, -1) + flow(1, 0) + flow(-1, 0)) / 2;
    });
}

extern "C" __global__ void local_slopes(int height, int width, const float* guide, const float* x, const float* expected,
                                        float trust, float* out) {
    each(height, width, [=](Element at) {
        float squares = trust, products = trust * expected[at.i];
        across_window(at, 1, [&](int far) {
            const float rise = guide[far] - guide[at.i];
            squares += rise * rise;
            products += rise * (x[far] - x[at.i]);
        });
        out[at.i] = fmaxf(products / squares, 0.0f);
    });
}

extern "C" __global__ void cell_means(int height, int width, const float* plane, int columns, int side, float* out) {
    each(height, width, [=](Element cell) {
        float total = 0.0f;
        for (int y = cell.row * side; y < (cell.row + 1) * side; ++y) {
            float part = 0.0f;
            for (int x = cell.column * side; x < (cell.column + 1) * side; ++x) part += plane[y * columns + x];
            total += part;
        }
        out[cell.i] = total / (side * side);
    });
}

// The host adds up the blocks' sums.

__device__ inline void store_block_sum(double own, double* sum) {
    const double total = block_sum(own);
    if (threadIdx.x == 0) *sum = total;
}

extern "C" __global__ void sum_plane(int height, int width, const float* plane, double* sums) {
    double own = 0;
    each(height, width, [&](Element at) { own += plane[at.i]; });
    store_block_sum(own, sums + blockIdx.x);
}

// The normal equations of `remaining_shift`, over every second row inside the edge.
extern "C" __global__ void sum_shift_terms(int height, int width, const float* before, const float* after, double* sums) {
    float xx = 0.0f, yy = 0.0f, xy = 0.0f, xd = 0.0f, yd = 0.0f;
    each((height - 1) / 2, width - 2, [&](Element at) {
        const int i = (2 * at.row + 1) * width + at.column + 1;
        const auto rise = [=](int step) { return (after[i + step] - after[i - step] + before[i + step] - before[i - step]) / 4; };
        const float across = rise(1), down = rise(width), loss = before[i] - after[i];
        const float weight = 1 / (0.05f + across * across + down * down + loss * loss);
        xx += weight * across * across, yy += weight * down * down, xy += weight * across * down;
        xd += weight * across * loss, yd += weight * down * loss;
    });
    double* own = sums + 5 * blockIdx.x;
    store_block_sum(xx, own), store_block_sum(yy, own + 1), store_block_sum(xy, own + 2);
    store_block_sum(xd, own + 3), store_block_sum(yd, own + 4);
}
