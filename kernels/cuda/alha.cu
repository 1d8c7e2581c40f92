// ALHA's block curves and bilateral weighting (Duan et al. 2010, section 4), and the steadying of its grid.
// The launch grid has a block of threads for each block of the picture, or for each node of the result.

constexpr float LOG_MIN = -22.0f, UNIFORMITY_SPAN = 1.0f / 3;
constexpr int STEPS_PER_STOP = 64, LOG_BINS = 3072;
constexpr int CUT_LEVELS = 64, UNIFORMITY_BINS = 20, REACH_BLOCKS = 2, BINS = 512, NODES = 3, LEVELS = 128;

__device__ inline float clamp(float value, float low, float high) { return fminf(fmaxf(value, low), high); }

// The first sample of a block, where sample x lies in block floor((x + 1/2) * blocks / length).
__device__ inline int first_sample(int block, int blocks, int length) {
    return int((2LL * length * block + blocks - 1) / blocks / 2);
}

// Counts D = compact(sample) over this block's samples that are above black.
__device__ inline void count_block(const float* plane, int height, int width, float black, const float* compact,
                                   int* counts) {
    for (int bin = threadIdx.x; bin < BINS; bin += blockDim.x) counts[bin] = 0;
    __syncthreads();

    const int top = first_sample(blockIdx.y, gridDim.y, height), left = first_sample(blockIdx.x, gridDim.x, width);
    const int rows = first_sample(blockIdx.y + 1, gridDim.y, height) - top;
    const int columns = first_sample(blockIdx.x + 1, gridDim.x, width) - left;
    for (int i = threadIdx.x; i < rows * columns; i += blockDim.x) {
        const float value = plane[(top + i / columns) * width + left + i % columns];
        const float position = clamp((value - LOG_MIN) * STEPS_PER_STOP, 0.0f, LOG_BINS - 0.001f);
        const int point = int(position);
        const float level = compact[point] + (position - point) * (compact[point + 1] - compact[point]);
        if (value > black) atomicAdd(&counts[int(clamp(level * BINS, 0.0f, BINS - 1.0f))], 1);
    }
    __syncthreads();
}

// `cumulative` counts the pixels below each of BINS + 1 evenly spaced points from D = 0 to 1.
__device__ inline float count_below(const float* cumulative, float position) {
    const float at = clamp(position, 0.0f, 1.0f) * BINS;
    const int bin = min(int(at), BINS - 1);
    return cumulative[bin] + (at - bin) * (cumulative[bin + 1] - cumulative[bin]);
}

// Where rising `values` reach `wanted`, as an index with a fraction, from `first` to `last` + 1.
__device__ inline float crossing(const float* values, int first, int last, float wanted) {
    for (int length = last - first + 1; length > 1; length -= length / 2) {
        if (values[first + length / 2] < wanted) first += length / 2;
    }
    return first + clamp((wanted - values[first]) / fmaxf(values[first + 1] - values[first], 1e-20f), 0.0f, 1.0f);
}

// Eq. 9, scaled so that a block in one bin scores 20. A bin is centred on the mean; the outer two take the rest.
__device__ inline float uniformity(const float* cumulative, float mean) {
    const float even = 1.0f / UNIFORMITY_BINS, width = UNIFORMITY_SPAN * even, total = fmaxf(cumulative[BINS], 1.0f);
    const float first = mean - 0.5f * (UNIFORMITY_BINS - 1) * width;
    float before = 0.0f, excess = 0.0f;
#pragma unroll 1
    for (int bin = 1; bin <= UNIFORMITY_BINS; ++bin) {
        const float after = bin < UNIFORMITY_BINS ? count_below(cumulative, first + bin * width) / total : 1.0f;
        excess += fmaxf(after - before - even, 0.0f);
        before = after;
    }
    return UNIFORMITY_BINS * excess / (1 - even);
}

// Needs CUT_LEVELS / 2 threads or more: each round's cuts are placed side by side.
extern "C" __global__ void block_curves(const float* plane, int height, int width, float black, const float* compact,
                                        float beta, float threshold, float max_gain, float* curves, float* means) {
    __shared__ int counts[BINS];
    __shared__ float cumulative[BINS + 1], cuts[CUT_LEVELS + 1], below[CUT_LEVELS + 1], own_beta;
    const size_t block = blockIdx.y * gridDim.x + blockIdx.x;
    count_block(plane, height, width, black, compact, counts);
    if (threadIdx.x == 0) {  // The first cut is this thread's too, so no barrier is needed before it.
        long long total = 0, moment = 0;
        cumulative[0] = 0.0f;
        for (int bin = 0; bin < BINS; ++bin) {
            const long long count = counts[bin];
            total += count, moment += count * (2 * bin + 1);
            cumulative[bin + 1] = total;
        }
        const float mean = total ? float(moment / (2.0 * BINS * total)) : 0.0f, score = uniformity(cumulative, mean);
        means[block] = mean;
        own_beta = score >= threshold ? beta * (1 - expf(fminf(score - UNIFORMITY_BINS, 0.0f))) : beta;  // Eq. 10, 11
        cuts[0] = below[0] = 0.0f, cuts[CUT_LEVELS] = 1.0f, below[CUT_LEVELS] = total;
    }

#pragma unroll 1
    for (int half = CUT_LEVELS / 2; half; half /= 2) {
        if (const int middle = (2 * threadIdx.x + 1) * half; middle < CUT_LEVELS) {
            const float low = cuts[middle - half], high = cuts[middle + half], least = half / (CUT_LEVELS * max_gain);
            float cut = 0.5f * (low + high), before = below[middle - half];
            if (const float after = below[middle + half]; after - before > 1e-6f * cumulative[BINS]) {
                const int first = min(int(low * BINS), BINS - 1), last = min(int(high * BINS), BINS - 1);
                const float median = crossing(cumulative, first, last, 0.5f * (before + after)) / BINS;
                cut = clamp(cut + own_beta * (median - cut), low + least, high - least);  // Eq. 5
                before = count_below(cumulative, cut);
            }
            cuts[middle] = cut, below[middle] = before;
        }
        __syncthreads();
    }

    for (int level = threadIdx.x; level < LEVELS; level += blockDim.x) {
        curves[block * LEVELS + level] = crossing(cuts, 0, CUT_LEVELS - 1, level / (LEVELS - 1.0f)) / CUT_LEVELS;
    }
}

// Eq. 12 at the centres of NODES x NODES equal parts of each block, whose size is in units of sigma_d.
extern "C" __global__ void blend_curves(const float* curves, const float* means, float similarity, float block_height,
                                        float block_width, float* grid) {
    constexpr int SIDE = 2 * REACH_BLOCKS + 1;
    __shared__ float nearness[SIDE][SIDE];
    const int rows = gridDim.y / NODES, columns = gridDim.x / NODES, row = blockIdx.y / NODES, column = blockIdx.x / NODES;
    for (int i = threadIdx.x; i < SIDE * SIDE; i += blockDim.x) {  // Eq. 13
        const float down = (i / SIDE - REACH_BLOCKS + 0.5f - (blockIdx.y % NODES + 0.5f) / NODES) * block_height;
        const float across = (i % SIDE - REACH_BLOCKS + 0.5f - (blockIdx.x % NODES + 0.5f) / NODES) * block_width;
        nearness[i / SIDE][i % SIDE] = expf(-fminf(sqrtf(down * down + across * across), 20.0f));
    }
    __syncthreads();

    const float rate = -1 / similarity;
    for (int level = threadIdx.x; level < LEVELS; level += blockDim.x) {
        const float at = level / (LEVELS - 1.0f);
        float total = 0.0f, weights = 0.0f;
        for (int i = max(row - REACH_BLOCKS, 0); i < min(row + REACH_BLOCKS + 1, rows); ++i) {
            for (int j = max(column - REACH_BLOCKS, 0); j < min(column + REACH_BLOCKS + 1, columns); ++j) {
                const size_t block = i * columns + j;
                const float likeness = expf(fabsf(at - means[block]) * rate);  // Eq. 14 and 15
                const float weight = nearness[i - row + REACH_BLOCKS][j - column + REACH_BLOCKS] * likeness;
                weights += weight, total += weight * curves[block * LEVELS + level];
            }
        }
        grid[size_t(blockIdx.y * gridDim.x + blockIdx.x) * LEVELS + level] = total / weights;
    }
}

// Fills `out` with `before`, moved by so many nodes and then the share `blend` of the way to `target`.
extern "C" __global__ void follow_grid(const float* before, const float* target, int levels, float right, float down,
                                       float blend, float* out) {
    const int rows = gridDim.y, columns = gridDim.x;
    const float from_y = blockIdx.y - down, from_x = blockIdx.x - right;
    const float y = fminf(fmaxf(from_y, 0.0f), rows - 1.0f), x = fminf(fmaxf(from_x, 0.0f), columns - 1.0f);
    const int top = int(y), left = int(x);
    const float fall = y - top, run = x - left;
    const float* upper = before + (size_t(top) * columns + left) * levels;
    const float* lower = top + 1 < rows ? upper + size_t(columns) * levels : upper;
    const int beside = left + 1 < columns ? levels : 0;
    // What has only just come into view has no past.
    const float share = blend + (1 - blend) * fminf(fabsf(from_y - y) + fabsf(from_x - x), 1.0f);
    const size_t node = (size_t(blockIdx.y) * columns + blockIdx.x) * levels;
    for (int level = threadIdx.x; level < levels; level += blockDim.x) {
        const float above = upper[level] * (1 - run) + upper[level + beside] * run;
        const float below = lower[level] * (1 - run) + lower[level + beside] * run;
        const float old = above + fall * (below - above);
        out[node + level] = old + share * (target[node + level] - old);
    }
}
