// Display light to codes in the output's planes. kernels/signal.py says what the fields mean.
// Compiled for one TARGET_BYTES, TARGET_SHIFT_X, TARGET_SHIFT_Y, TARGET_IS_INTERLEAVED and TARGET_TRANSFER.

#include "colour.cuh"
#include "picture.cuh"

constexpr float PQ_M1 = 2610.0f / 16384, PQ_M2 = 2523.0f / 32;
constexpr float PQ_C1 = 3424.0f / 4096, PQ_C2 = 2413.0f / 128, PQ_C3 = 2392.0f / 128;
constexpr float TINTED_WHITE_FROM = 0.4f, TINTED_WHITE_TO = 0.7f;

struct Target {
    const float* dither;
    int max_code, clips_channels;
    float exponent, light_scale, dark_knee, bright_knee, darkening_share;
    float to_display[9], luminance_weights[3], to_codes[12];
};

// Moves a colour within the plane through it and the grey axis, so that its hue stays.
// Past each knee a shoulder takes excess^2 / (room + excess) away, so the room is never quite filled.
__device__ inline float3 fit_gamut(const Target& target, float3 rgb) {
    if (target.clips_channels) return {__saturatef(rgb.x), __saturatef(rgb.y), __saturatef(rgb.z)};
    const float grey = __saturatef(dot(target.luminance_weights, rgb));
    const float lowest = fminf(fminf(rgb.x, rgb.y), rgb.z), dark_room = grey * (1 - target.dark_knee);
    if (const float excess = dark_room - lowest; excess > 0.0f) {
        const float purity = 1 - __fdividef(excess * excess, fmaxf((dark_room + excess) * (grey - lowest), 1e-30f));
        rgb = scaled(rgb, purity, grey - purity * grey);
    }
    const float highest = fmaxf(fmaxf(rgb.x, rgb.y), rgb.z), bright_limit = mix(grey, 1.0f, target.bright_knee);
    if (const float excess = highest - bright_limit; excess > 0.0f) {
        const float height = fmaxf(highest - grey, 1e-6f);
        const float taken = __fdividef(excess * excess, (excess + (1.000001f - bright_limit)) * fmaxf(highest, 1e-6f) * height);
        const float coloured = (TINTED_WHITE_TO - lowest) * (1 / (TINTED_WHITE_TO - TINTED_WHITE_FROM));
        const float yielding = grey * __saturatef(coloured) * target.darkening_share;
        const float purity = 1 - taken * (highest - yielding);
        rgb = scaled(rgb, purity, grey - taken * height * yielding - purity * grey);
    }
    return rgb;
}

__device__ inline float to_signal(const Target& target, float light) {
    const float x = TARGET_TRANSFER == POWER || TARGET_TRANSFER == SRGB ? light : light * target.light_scale;
    switch (TARGET_TRANSFER) {
    case POWER:
        return power(x, target.exponent);
    case SRGB:
        return x > 0.0031308f ? 1.055f * power(x, 1 / 2.4f) - 0.055f : 12.92f * fmaxf(x, 0.0f);
    case PQ: {
        // An exponent of 79 magnifies the fast logarithm's error to a 16-bit code.
        const float root = power(x, PQ_M1);
        return exp2f(log2f(__fdividef(PQ_C1 + PQ_C2 * root, 1 + PQ_C3 * root)) * PQ_M2);
    }
    case HLG:
        return x > 1 / 12.0f ? (0.17883277f * 0.69314718f) * __log2f(12 * x - 0.28466892f) + 0.55991073f : sqrtf(fmaxf(3 * x, 0.0f));
    default:
        return fmaxf(x, 0.0f);
    }
}

__device__ __forceinline__ float3 to_codes(const Target& target, float3 rgb) {
    if (TARGET_TRANSFER == HLG) {  // Display light becomes the scene light that an HLG display shows as that.
        rgb = scaled(rgb, power(fmaxf(dot(target.luminance_weights, rgb), 1e-12f), target.exponent - 1), 0.0f);
    }
    return affine(target.to_codes, {to_signal(target, rgb.x), to_signal(target, rgb.y), to_signal(target, rgb.z)});
}

// The thresholds of COUNT samples from (x, y) on, where x is a multiple of COUNT.
template <int COUNT> __device__ __forceinline__ Run<float, COUNT> dither_at(const Target& target, int y, int x) {
    return *reinterpret_cast<const Run<float, COUNT>*>(target.dither + (y & 7) * 8 + (x & 7));
}

template <class Sample, int COUNT>
__device__ __forceinline__ void write_run_as(const Picture& picture, const Target& target, int plane, int y, int x, int width,
                                             const float* codes, const float* dither) {
    Run<Sample, COUNT> run;
#pragma unroll
    for (int i = 0; i < COUNT; ++i) {
        const unsigned whole = __float2uint_rz(codes[i] + dither[i]), highest = target.max_code;
        const unsigned stored = (whole < highest ? whole : highest) << (sizeof(Sample) == 2 ? picture.padding_bits : 0);
        run.at[i] = Sample(stored);
        if constexpr (sizeof(Sample) == 4) run.at[i] = codes[i];
    }
    Sample* first = row_of<Sample>(picture, plane, y) + x;
    if (picture.is_aligned && x + COUNT <= width) {
        *reinterpret_cast<Run<Sample, COUNT>*>(first) = run;
    } else {
#pragma unroll
        for (int i = 0; i < COUNT; ++i) {
            if (x + i < width) first[i] = run.at[i];
        }
    }
}

// Writes those of COUNT samples from x on that lie within a row of `width`. Floats are neither dithered nor clipped.
template <int COUNT>
__device__ __forceinline__ void write_run(const Picture& picture, const Target& target, int plane, int y, int x, int width,
                                          const float* codes, const float* dither) {
    if (TARGET_BYTES == 1) write_run_as<unsigned char, COUNT>(picture, target, plane, y, x, width, codes, dither);
    if (TARGET_BYTES == 2) write_run_as<unsigned short, COUNT>(picture, target, plane, y, x, width, codes, dither);
    if (TARGET_BYTES == 4) write_run_as<float, COUNT>(picture, target, plane, y, x, width, codes, dither);
}

// Subsampled chroma is sited left: 1-2-1 along the row, in which the picture's edges repeat.
// The whole warp must call this, since the pixel before the run is the next lower lane's.
__device__ __forceinline__ float2 subsampled(const float* codes, int x, int width) {
    const float handed = __shfl_up_sync(0xFFFFFFFF, codes[3], 1), before = x > 0 ? handed : codes[0];
    const float second = x + 1 < width ? codes[1] : codes[0], fourth = x + 3 < width ? codes[3] : codes[2];
    return {0.5f * codes[0] + 0.25f * (before + second), 0.5f * codes[2] + 0.25f * (second + fourth)};
}

// The chroma of the run from pixel x on, to row y of the chroma planes. The whole warp must call this.
__device__ __forceinline__ void write_chroma(const Picture& picture, const Target& target, int y, int x, bool is_written,
                                             const float* blue, const float* red) {
    if (TARGET_SHIFT_X) {
        const float2 b = subsampled(blue, x, picture.width), r = subsampled(red, x, picture.width);
        const int width = is_written ? (picture.width + 1) >> 1 : x >> 1;
        const Run<float, 2> dither = dither_at<2>(target, y, x >> 1);
        if (TARGET_IS_INTERLEAVED) {
            const float pairs[] = {b.x, r.x, b.y, r.y}, shared[] = {dither.at[0], dither.at[0], dither.at[1], dither.at[1]};
            write_run<4>(picture, target, 1, y, x, 2 * width, pairs, shared);
        } else {
            const float blues[] = {b.x, b.y}, reds[] = {r.x, r.y};
            write_run<2>(picture, target, 1, y, x >> 1, width, blues, dither.at);
            write_run<2>(picture, target, 2, y, x >> 1, width, reds, dither.at);
        }
    } else if (is_written) {
        const Run<float, TILE_RUN> dither = dither_at<TILE_RUN>(target, y, x);
        write_run<TILE_RUN>(picture, target, 1, y, x, picture.width, blue, dither.at);
        write_run<TILE_RUN>(picture, target, 2, y, x, picture.width, red, dither.at);
    }
}
