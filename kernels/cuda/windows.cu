// Sums over the square window around every pixel, cut off at the frame's edge; one thread for each pixel.
// All work on differences from the window's centre, so that float32 keeps a dark region's detail.

struct Window {
    int top, bottom, left, right;
};

__device__ inline Window window_at(int y, int x, int radius, int height, int width) {
    return {max(y - radius, 0), min(y + radius + 1, height), max(x - radius, 0), min(x + radius + 1, width)};
}

struct Sums {
    float count, steps, products;  // Of pixels, of differences in `values`, and of those times the guide's.
};

__device__ inline Sums sum_window(const float* guide, const float* values, Window window, int width, int own) {
    Sums sums = {float((window.bottom - window.top) * (window.right - window.left)), 0.0f, 0.0f};
    for (int row = window.top; row < window.bottom; ++row) {
        for (int far = row * width + window.left; far < row * width + window.right; ++far) {
            const float step = values[far] - values[own];
            sums.steps += step;
            sums.products += step * (guide[far] - guide[own]);
        }
    }
    return sums;
}

extern "C" __global__ void window_moments(int height, int width, const float* guide, int radius, float* rise, float* variance) {
    const int x = blockIdx.x * blockDim.x + threadIdx.x, y = blockIdx.y * blockDim.y + threadIdx.y, i = y * width + x;
    if (x >= width) return;
    if (y >= height) return;
    const Sums sums = sum_window(guide, guide, window_at(y, x, radius, height, width), width, i);
    const float mean = sums.steps / sums.count;
    rise[i] = mean;
    variance[i] = fmaxf(sums.products / sums.count - mean * mean, 0.0f);
}

// Each window's best line: its value at the centre pixel less `values` there, and in the next plane its slope.
extern "C" __global__ void fit_windows(int height, int width, const float* guide, const float* guide_rise,
                                       const float* compliance, int radius, const float* values, float* fits) {
    const int x = blockIdx.x * blockDim.x + threadIdx.x, y = blockIdx.y * blockDim.y + threadIdx.y, i = y * width + x;
    if (x >= width) return;
    if (y >= height) return;
    const Sums sums = sum_window(guide, values, window_at(y, x, radius, height, width), width, i);
    const float slope = (sums.products - sums.steps * guide_rise[i]) * compliance[i];
    fits[i] = sums.steps / sums.count - slope * guide_rise[i];
    fits[height * width + i] = slope;
}

// How far each pixel lies above the lines of the windows that hold it (Shan et al. 2010, eq. 15).
extern "C" __global__ void sum_misfits(int height, int width, const float* guide, const float* weight, int radius,
                                       const float* values, const float* fits, float* out) {
    const int x = blockIdx.x * blockDim.x + threadIdx.x, y = blockIdx.y * blockDim.y + threadIdx.y, i = y * width + x;
    if (x >= width) return;
    if (y >= height) return;
    const Window window = window_at(y, x, radius, height, width);
    const float* slopes = fits + height * width;
    float total = 0.0f;
    for (int row = window.top; row < window.bottom; ++row) {
        for (int far = row * width + window.left; far < row * width + window.right; ++far) {
            total += weight[far] * ((values[i] - values[far]) - (fits[far] + slopes[far] * (guide[i] - guide[far])));
        }
    }
    out[i] = total;
}
