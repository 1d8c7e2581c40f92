// The histogram of log luminance, from which every operator takes its robust range.

constexpr float LOG_MIN = -22.0f;
constexpr int STEPS_PER_STOP = 64, LOG_BINS = 3072;

// Adds to `counts`. Each block gathers its share of the samples in shared memory first.
extern "C" __global__ void log_histogram(const float* samples, int count, float black, float gain_stops, int* counts) {
    __shared__ int own[LOG_BINS];
    for (int bin = threadIdx.x; bin < LOG_BINS; bin += blockDim.x) own[bin] = 0;
    __syncthreads();

    const float start = (gain_stops - LOG_MIN) * STEPS_PER_STOP;
    for (int i = blockIdx.x * blockDim.x + threadIdx.x; i < count; i += gridDim.x * blockDim.x) {
        const float position = fminf(fmaxf(samples[i] * STEPS_PER_STOP + start, 0.0f), LOG_BINS - 1.0f);
        if (samples[i] > black) atomicAdd(&own[int(position)], 1);
    }
    __syncthreads();

    for (int bin = threadIdx.x; bin < LOG_BINS; bin += blockDim.x) {
        if (own[bin]) atomicAdd(&counts[bin], own[bin]);
    }
}
