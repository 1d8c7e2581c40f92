// Restores an HDR copy's chroma, after the mapping. kernels/chroma.py defines it.

#include "decode.cuh"
#include "encode.cuh"

struct Restoring {
    float code_scale, peak_signal, weight_per_signal;
};

__device__ inline unsigned short* chroma_at(const Picture& picture, bool is_interleaved, int which, int y, int x) {
    if (is_interleaved) return row_of<unsigned short>(picture, 1, y) + 2 * x + which;
    return row_of<unsigned short>(picture, 1 + which, y) + x;
}

// A thread for each pair of chroma samples. Both pictures hold words, and are subsampled alike.
extern "C" __global__ void restore_chroma(Picture input, Source source, Restoring restoring, Target target, Picture output) {
    const int x = blockIdx.x * blockDim.x + threadIdx.x, y = blockIdx.y * blockDim.y + threadIdx.y;
    const int last_x = (input.width - 1) >> 1, last_y = (input.height - 1) >> SOURCE_SHIFT_Y;
    if (x > last_x || y > last_y) return;

    // The last sample of an odd height covers one row of pixels, which takes only from the sample above.
    const int below = 2 * y + 1 == input.height ? -1 : 1;
    float luma = 0.0f, own[2], blurred[2] = {0.0f, 0.0f};
#pragma unroll
    for (int i = 0; i < 2 << SOURCE_SHIFT_Y; ++i) {
        const int row = min((y << SOURCE_SHIFT_Y) + i / 2, input.height - 1);
        luma = fmaxf(luma, row_of<unsigned short>(input, 0, row)[min(2 * x + i % 2, input.width - 1)]);
    }
#pragma unroll
    for (int which = 0; which < 2; ++which) {
        own[which] = *chroma_at(input, SOURCE_IS_INTERLEAVED, which, y, x);
#pragma unroll
        for (int i = 0; i < 9; ++i) {
            const int down = i < 6 ? i / 3 - 1 : below, across = i % 3 - 1;
            const int row = min(max(y + down * SOURCE_SHIFT_Y, 0), last_y), column = min(max(x + across, 0), last_x);
            const float share = (down ? 0.125f : 0.75f) * (across ? 0.125f : 0.75f);
            blurred[which] += share * *chroma_at(input, SOURCE_IS_INTERLEAVED, which, row, column);
        }
    }
    const float room = restoring.peak_signal - highest_of(affine(source.to_signal, {luma, own[0], own[1]}));
    const float weight = __saturatef(room * restoring.weight_per_signal), dither = dither_at<1>(target, y, x).at[0];
#pragma unroll
    for (int which = 0; which < 2; ++which) {
        // Both are rounded as the mapped codes were, so that the dither cancels.
        const float lost = floorf(own[which] * restoring.code_scale + dither) - floorf(blurred[which] * restoring.code_scale + dither);
        unsigned short& stored = *chroma_at(output, TARGET_IS_INTERLEAVED, which, y, x);
        const float code = clamp((stored >> output.padding_bits) + lost * weight + 0.5f, 0.0f, target.max_code);
        stored = __float2uint_rz(code) << output.padding_bits;
    }
}
