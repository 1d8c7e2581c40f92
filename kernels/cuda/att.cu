// ATT's histogram, refinement and table (Khan et al. 2018, section II).
// `scale` holds the count of thresholds below each point of LOG_NITS; `low` and `range` are on that scale.

constexpr float LOG_MIN = -22.0f;
constexpr int STEPS_PER_STOP = 64, LOG_BINS = 3072, MAX_ATT_BINS = 256;

// Adds to `counts`, and marks in `occupied` each one-threshold cell that holds a sample.
extern "C" __global__ void att_histogram(const float* samples, int count, float black, const float* scale, float low,
                                         double range, int bins, int* counts, int* occupied) {
    __shared__ int own[MAX_ATT_BINS];
    for (int bin = threadIdx.x; bin < bins; bin += blockDim.x) own[bin] = 0;
    __syncthreads();

    const double bins_per_jnd = bins / range;
    for (int i = blockIdx.x * blockDim.x + threadIdx.x; i < count; i += gridDim.x * blockDim.x) {
        const float position = fminf(fmaxf((samples[i] - LOG_MIN) * STEPS_PER_STOP, 0.0f), LOG_BINS);
        const int point = min(int(position), LOG_BINS - 1);
        const float above_low = scale[point] + (position - point) * (scale[point + 1] - scale[point]) - low;
        if (samples[i] > black && above_low >= 0.0f && above_low <= range) {
            atomicAdd(&own[min(int(above_low * bins_per_jnd), bins - 1)], 1);
            occupied[int(above_low)] = 1;  // Every writer stores the same value.
        }
    }
    __syncthreads();

    for (int bin = threadIdx.x; bin < bins; bin += blockDim.x) {
        if (own[bin]) atomicAdd(&counts[bin], own[bin]);
    }
}

// One block. Fills `curve` with the display signal at each point of LOG_NITS.
extern "C" __global__ void att_table(const int* counts, const int* occupied, const float* scale, double low,
                                     double range, int bins, double weight, double* curve) {
    __shared__ int refined[MAX_ATT_BINS];
    __shared__ double levels[MAX_ATT_BINS + 1];
    for (int bin = threadIdx.x; bin < bins; bin += blockDim.x) refined[bin] = 0;
    __syncthreads();

    // Refinement: all the pixels of a cell count as one, in the bin of the cell's middle.
    const double bins_per_jnd = bins / range;
    for (int cell = threadIdx.x; cell <= int(range); cell += blockDim.x) {
        if (occupied[cell]) atomicAdd(&refined[min(int((cell + 0.5) * bins_per_jnd), bins - 1)], 1);
    }
    __syncthreads();

    if (threadIdx.x == 0) {  // Eq. 6 and 7
        int pixels = 0, cells = 0;
        for (int bin = 0; bin < bins; ++bin) pixels += counts[bin], cells += refined[bin];
        const double pixel_share = weight / max(pixels, 1), cell_share = (1 - weight) / max(cells, 1);
        levels[0] = 0;
        for (int bin = 0; bin < bins; ++bin) {
            levels[bin + 1] = levels[bin] + pixel_share * counts[bin] + cell_share * refined[bin];
        }
    }
    __syncthreads();

    for (int point = threadIdx.x; point <= LOG_BINS; point += blockDim.x) {
        const double position = fmin(fmax((scale[point] - low) * bins_per_jnd, 0.0), double(bins));
        const int bin = min(int(position), bins - 1);
        curve[point] = levels[bin] + (position - bin) * (levels[bin + 1] - levels[bin]);
    }
}
