// Enlarges detail in the source's codes, ahead of the mapping. kernels/detail.py defines it.

#include "decode.cuh"
#include "tone.cuh"

constexpr int LINEAR = 0;
constexpr int TILE_NODE_LANES = 8, TILE_NODE_THREADS = 128;

// With no planes there is no detail. That is no variant, since a clip would stall to compile it when it first came.
struct Detail {
    Table log_nits, gains;
    float* nodes;
    int planes, node_rows, node_columns, side_px, row_step;
    float edge_variance, max_change, highest;
};

__device__ inline float level_of(const Detail& detail, float code) {
    return fminf(SOURCE_TRANSFER == LINEAR ? __log2f(fmaxf(code, 1e-37f)) : code, detail.highest);
}

// A node holds its gain, and that times its mean.
__device__ inline float2* node_at(const Detail& detail, int plane, int row, int column) {
    return reinterpret_cast<float2*>(detail.nodes) + (plane * detail.node_rows + row) * detail.node_columns + column;
}

// A few lanes share each node, and take the rows of its four cells in turn. The grid's second axis is the plane.
extern "C" __global__ void __launch_bounds__(TILE_NODE_THREADS) measure_detail(Picture picture, Detail detail) {
    const int thread = blockIdx.x * TILE_NODE_THREADS + threadIdx.x, lane = thread % TILE_NODE_LANES;
    // Lanes beyond the last node repeat it, since a warp adds up as a whole.
    const int node = min(thread / TILE_NODE_LANES, detail.node_rows * detail.node_columns - 1);
    const int row = node / detail.node_columns, column = node % detail.node_columns, side = detail.side_px;
    const int top = max(row - 1, 0) * side, bottom = min((row + 1) * side, picture.height);
    const int left = max(column - 1, 0) * side, right = min((column + 1) * side, picture.width);
    // An index that is not a constant would put the picture on the stack.
    if (blockIdx.y == 1) picture.planes[0] = picture.planes[1], picture.pitches_bytes[0] = picture.pitches_bytes[1];
    if (blockIdx.y == 2) picture.planes[0] = picture.planes[2], picture.pitches_bytes[0] = picture.pitches_bytes[2];
    float sum = 0.0f, squares = 0.0f;
    for (int y = top + lane * detail.row_step; y < bottom; y += TILE_NODE_LANES * detail.row_step) {
#pragma unroll 4
        for (int x = left; x < right; x += TILE_RUN) {
            float codes[TILE_RUN];
            if (SOURCE_BYTES == 4) read_run<float>(picture, 0, y, x, codes);
            else read_run<unsigned short>(picture, 0, y, x, codes);
#pragma unroll
            for (int i = 0; i < TILE_RUN; ++i) {
                const float level = x + i < right ? level_of(detail, codes[i]) : 0.0f;
                sum += level, squares += level * level;
            }
        }
    }
#pragma unroll
    for (int other = TILE_NODE_LANES / 2; other; other /= 2) {
        sum += __shfl_xor_sync(0xFFFFFFFF, sum, other), squares += __shfl_xor_sync(0xFFFFFFFF, squares, other);
    }
    const float count = (bottom - top + detail.row_step - 1) / detail.row_step * (right - left);
    const float mean = sum / count, variance = squares / count - mean * mean;
    const float gain = look_up(detail.gains, look_up(detail.log_nits, mean)) * fmaxf(1 - variance / detail.edge_variance, 0.0f);
    // Every lane now has the same result, and one of them stores it.
    if (!lane && node == thread / TILE_NODE_LANES) *node_at(detail, blockIdx.y, row, column) = {gain, gain * mean};
}

// One plane of the runs from (x, top) and from the row below, which lie in one cell.
template <class Code> __device__ __forceinline__ void enlarge_plane(const Detail& detail, int plane, int top, int x, Code code_at) {
    const int row = top / detail.side_px, column = x / detail.side_px;
    const float2 *upper = node_at(detail, plane, row, column), *lower = upper + detail.node_columns;
    const float2 corners[] = {upper[0], upper[1], lower[0], lower[1]};
    const float per_px = __frcp_rn(detail.side_px);
#pragma unroll
    for (int i = 0; i < 2 * TILE_RUN; ++i) {
        const float down = (top - row * detail.side_px + (i / TILE_RUN + 0.5f)) * per_px;
        const float across = (x - column * detail.side_px + (i % TILE_RUN + 0.5f)) * per_px;
        const float gain = mix(mix(corners[0].x, corners[2].x, down), mix(corners[1].x, corners[3].x, down), across);
        const float product = mix(mix(corners[0].y, corners[2].y, down), mix(corners[1].y, corners[3].y, down), across);
        float& code = code_at(i);
        const float change = clamp(gain * level_of(detail, code) - product, -detail.max_change, detail.max_change);
        code = SOURCE_TRANSFER == LINEAR ? code * exp2f(change) : fmaxf(code + change, 0.0f);
    }
}

__device__ __forceinline__ void enlarge_detail(const Detail& detail, int top, int x, float3* codes) {
    if (SOURCE_BYTES == 1 || !detail.planes) return;
    enlarge_plane(detail, 0, top, x, [codes](int i) -> float& { return codes[i].x; });
    if (SOURCE_SHIFT_X || detail.planes == 1) return;
    enlarge_plane(detail, 1, top, x, [codes](int i) -> float& { return codes[i].y; });
    enlarge_plane(detail, 2, top, x, [codes](int i) -> float& { return codes[i].z; });
}
