// Crops, scales, pads, transposes and flips one plane of codes. resampling.py works out the taps.
// Compiled for one SAMPLE_BYTES.

// For each of `size` results along an axis: the first sample that it takes, or -1 for padding, and `count` weights.
// The weights of one tap lie side by side.
struct Taps {
    const int* firsts;
    const float* weights;
    int size, count;
};

// `across` and `down` are the source's axes. Its samples lie `step` apart, which is 2 for interleaved chroma.
struct Resampling {
    Taps across, down;
    int step, transposes, black, padding_bits;
    float rounding;  // What is added to a result before it is truncated.
    float row_steps_per_code;  // A scaled row is rounded down to these before the rows are combined.
};

struct Rows {
    char* first;
    int pitch_bytes;
};

template <class Sample> __device__ __forceinline__ void resample_as(const Resampling& job, Rows source, Rows target, int y, int x) {
    const int column = job.transposes ? y : x, row = job.transposes ? x : y;
    const int left = job.across.firsts[column], top = job.down.firsts[row];
    int code = job.black;
    if (left >= 0 && top >= 0) {
        const float highest = (1 << 8 * sizeof(Sample)) - 1;
        float total = 0.0f;
        for (int j = 0; j < job.down.count; ++j) {
            const char* line = source.first + static_cast<long long>(top + j) * source.pitch_bytes;
            const Sample* samples = reinterpret_cast<const Sample*>(line) + left * job.step;
            float sum = 0.0f;
#pragma unroll 4
            for (int i = 0; i < job.across.count; ++i) {
                sum += __ldg(samples + i * job.step) * __ldg(job.across.weights + i * job.across.size + column);
            }
            // FFmpeg too clips each row's overshoot before it combines the rows.
            total += floorf(fminf(sum, highest) * job.row_steps_per_code) * __ldg(job.down.weights + j * job.down.size + row);
        }
        const int rounded = int(fmaxf(__fdividef(total, job.row_steps_per_code), 0.0f) + job.rounding);
        code = min(rounded, int(highest)) >> job.padding_bits << job.padding_bits;
    }
    reinterpret_cast<Sample*>(target.first + static_cast<long long>(y) * target.pitch_bytes)[x] = code;
}

// One thread for each sample of the target.
extern "C" __global__ void resample(Resampling job, Rows source, Rows target) {
    const int x = blockIdx.x * blockDim.x + threadIdx.x, y = blockIdx.y * blockDim.y + threadIdx.y;
    if (x >= (job.transposes ? job.down.size : job.across.size)) return;
    if (y >= (job.transposes ? job.across.size : job.down.size)) return;
    if (SAMPLE_BYTES == 1) resample_as<unsigned char>(job, source, target, y, x);
    if (SAMPLE_BYTES == 2) resample_as<unsigned short>(job, source, target, y, x);
}
