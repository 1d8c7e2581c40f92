// A frame's planes through a mapping to output planes, in one launch. Detail takes a small one before it, and
// an HDR copy's chroma one after it.

#include "decode.cuh"
#include "detail.cuh"
#include "encode.cuh"
#include "restore.cuh"
#include "tone.cuh"

constexpr int TILE_LANES = 32, TILE_WARPS = 4, TILE_PIXELS = 2 * TILE_RUN;

// Each thread takes a run in each of two rows, and a warp's runs lie side by side. Where the output's chroma is
// subsampled across, the first lane repeats the previous warp's last run, only to feed the chroma filter.
extern "C" __global__ void __launch_bounds__(TILE_LANES * TILE_WARPS)
apply_mapping(Picture input, Source source, Detail detail, Tone tone, Target target, Picture output) {
    const int x = (int(blockIdx.x * (TILE_LANES - TARGET_SHIFT_X) + threadIdx.x) - TARGET_SHIFT_X) * TILE_RUN;
    const int top = (blockIdx.y * TILE_WARPS + threadIdx.y) * 2;
    if (top >= input.height) return;

    // Lanes beyond the picture go on, since a warp exchanges chroma as a whole. They write nothing.
    const int inside_x = min(max(x, 0), (input.width - 1) & -TILE_RUN);
    float3 pixels[TILE_PIXELS];
    read_codes(input, source, top, inside_x, pixels);
    read_codes(input, source, top + 1, inside_x, pixels + TILE_RUN);
    enlarge_detail(detail, top, inside_x, pixels);
    if (HAS_RESHAPING) reshape<TILE_PIXELS>(source, pixels);

    // The gamut's fit branches. With the other steps kept apart from it, the pixels' table reads are in flight
    // together, and each step's constants are fetched once.
#pragma unroll
    for (int i = 0; i < TILE_PIXELS; ++i) {
        const Light light = decode(source, pixels[i]);
        const float log_nits = __log2f(light.luminance) * source.log_slope + source.log_offset;
        const float3 mapped = map_tone(tone, top + i / TILE_RUN, inside_x + i % TILE_RUN, light.rgb, light.luminance, log_nits);
        pixels[i] = transform(target.to_display, mapped);
    }
#pragma unroll
    for (int i = 0; i < TILE_PIXELS; ++i) pixels[i] = fit_gamut(target, pixels[i]);
    float luma[2][TILE_RUN], blue[2][TILE_RUN], red[2][TILE_RUN];
#pragma unroll
    for (int i = 0; i < TILE_PIXELS; ++i) {
        const int row = i / TILE_RUN, column = i % TILE_RUN;
        const float3 codes = to_codes(target, pixels[i]);
        luma[row][column] = codes.x, blue[row][column] = codes.y, red[row][column] = codes.z;
    }

    const bool is_own = int(threadIdx.x) >= TARGET_SHIFT_X, has_two_rows = top + 1 < input.height;
#pragma unroll
    for (int row = 0; row < 2; ++row) {
        const int y = top + row;
        const bool is_written = is_own && (row == 0 || has_two_rows);
        if (is_written) write_run<TILE_RUN>(output, target, 0, y, x, output.width, luma[row], dither_at<TILE_RUN>(target, y, x).at);
        if (!TARGET_SHIFT_Y) write_chroma(output, target, y, x, is_written, blue[row], red[row]);
    }
    if (TARGET_SHIFT_Y) {
        const float lower_share = has_two_rows ? 0.5f : 0.0f;
#pragma unroll
        for (int i = 0; i < TILE_RUN; ++i) {
            blue[0][i] = mix(blue[0][i], blue[1][i], lower_share), red[0][i] = mix(red[0][i], red[1][i], lower_share);
        }
        write_chroma(output, target, top >> 1, x, is_own, blue[0], red[0]);
    }
}
