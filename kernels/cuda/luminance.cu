// A frame's planes to reduced planes of log luminance.

#include "decode.cuh"

constexpr int TILE_STRIP_THREADS = 128, TILE_STRIP_PX = 512;

__device__ inline float log_nits_of(const Source& source, float3 codes) {
    return fitted_log2(decode(source, codes).luminance) * source.log_slope + source.log_offset;
}

// The mean of each step x step cell of pixels. A block takes `cells` of them along a row, which fit its strip unless
// there is only one. Each thread sums the columns of a run, so that a warp reads neighbouring samples whatever the step.
extern "C" __global__ void __launch_bounds__(TILE_STRIP_THREADS)
mean_luminance(Picture picture, Source source, int step, int cells, float black, int columns, float* out) {
    __shared__ float totals[TILE_STRIP_PX], counts[TILE_STRIP_PX];
    const int left = blockIdx.x * cells * step, right = min(left + cells * step, picture.width);
    const int top = blockIdx.y * step, bottom = min(top + step, picture.height);
    const int start = left & -TILE_RUN, own = threadIdx.x * TILE_RUN;
    float total[TILE_RUN] = {}, count[TILE_RUN] = {};
    for (int x = start + own; x < right; x += TILE_STRIP_PX) {
#pragma unroll 1
        for (int y = top; y < bottom; ++y) {
            float3 codes[TILE_RUN];
            read_codes(picture, source, y, x, codes);
            if (HAS_RESHAPING) reshape<TILE_RUN>(source, codes);
#pragma unroll
            for (int i = 0; i < TILE_RUN; ++i) {
                const float log_nits = log_nits_of(source, codes[i]);
                if (log_nits > black && x + i >= left && x + i < right) total[i] += log_nits, count[i] += 1.0f;
            }
        }
    }
#pragma unroll
    for (int i = 0; i < TILE_RUN; ++i) totals[own + i] = total[i], counts[own + i] = count[i];
    __syncthreads();

    for (int cell = threadIdx.x; left + cell * step < right; cell += TILE_STRIP_THREADS) {
        float sum = 0.0f, lit = 0.0f;
        for (int i = 0; i < min(step, TILE_STRIP_PX); ++i) {
            const int place = (left - start + cell * step + i) % TILE_STRIP_PX;
            sum += totals[place], lit += counts[place];
        }
        out[blockIdx.y * columns + blockIdx.x * cells + cell] = lit > 0.0f ? sum / lit : black;
    }
}

// Pixels a step apart, from (top, left) on, and the edge for those beyond it.
// With `on_axis` the gain is added, and the result held within LOG_NITS.
extern "C" __global__ void point_luminance(Picture picture, Source source, int step, float black, int top, int left,
                                           int on_axis, float gain_stops, int rows, int columns, float* out) {
    const int column = blockIdx.x * blockDim.x + threadIdx.x, row = blockIdx.y * blockDim.y + threadIdx.y;
    if (column >= columns) return;
    if (row >= rows) return;
    const int y = min(top + row * step, picture.height - 1), x = min(left + column * step, picture.width - 1);
    float3 run[TILE_RUN];
    read_codes(picture, source, y, x & -TILE_RUN, run);
    float3 codes = run[0];
#pragma unroll
    for (int i = 1; i < TILE_RUN; ++i) {
        const bool is_own = x % TILE_RUN == i;
        codes = {is_own ? run[i].x : codes.x, is_own ? run[i].y : codes.y, is_own ? run[i].z : codes.z};
    }
    if (HAS_RESHAPING) reshape<1>(source, &codes);
    const float log_nits = fmaxf(log_nits_of(source, codes), black);
    out[row * columns + column] = on_axis ? clamp(log_nits + gain_stops, LOG_MIN, LOG_MAX) : log_nits;
}
