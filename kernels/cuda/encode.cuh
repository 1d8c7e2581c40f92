// Display light to codes in the output's planes. kernels/signal.py says what the fields mean.
// Compiled for one TARGET_BYTES, TARGET_SHIFT_X, TARGET_SHIFT_Y, TARGET_IS_INTERLEAVED and TARGET_TRANSFER.

#include "colour.cuh"
#include "picture.cuh"

constexpr float PQ_M1 = 2610.0f / 16384, PQ_M2 = 2523.0f / 32;
constexpr float PQ_C1 = 3424.0f / 4096, PQ_C2 = 2413.0f / 128, PQ_C3 = 2392.0f / 128;
constexpr float TINTED_WHITE_FROM = 0.4f, TINTED_WHITE_TO = 0.7f, WHITENING_ONSET = 0.002f;
constexpr float LEAST_CONE_RESPONSE = 0.1f, HUE_CORRECTION_WHEN_GREY = 1.2f, HUE_CORRECTION_WHEN_PURE = 0.35f;

struct Target {
    const float* dither;
    int max_code, clips_channels;
    float exponent, light_scale, dark_knee, bright_knee, darkening_share, darkening_fade;
    float to_display[9], luminance_weights[3], to_cones[9], cones_to_chroma[9], to_codes[12];
};

__device__ inline float highest_of(float3 v) { return fmaxf(fmaxf(v.x, v.y), v.z); }
__device__ inline float lowest_of(float3 v) { return fminf(fminf(v.x, v.y), v.z); }

// How far the highest channel of a chroma lies from grey, or with a side of -1 the lowest.
__device__ inline float reach(float3 chroma, float side) { return fmaxf(side > 0 ? highest_of(chroma) : -lowest_of(chroma), 1e-6f); }

__device__ inline float cone_root(float response) { return power(fmaxf(response + 1, LEAST_CONE_RESPONSE), 1 / 3.0f) - 1; }
__device__ inline float bend_at(float u, float t) { return u * u * (u * (t * t - 1) + (t - 1) * 3); }

__device__ inline float3 bent_at(const Target& target, float3 chroma, float3 u, float t) {
    const float3 bend = transform(target.cones_to_chroma, {bend_at(u.x, t), bend_at(u.y, t), bend_at(u.z, t)});
    return {chroma.x + bend.x, chroma.y + bend.y, chroma.z + bend.z};
}

// The same luminance and Oklab hue, with `purity` times the reach. kernels/cpu/frame/gamut.py explains it.
__device__ inline float3 paled(const Target& target, float3 rgb, float luminance, float purity, float side) {
    const float unit = fmaxf(luminance, 1e-20f), inverse = __fdividef(1.0f, unit);
    const float3 chroma = scaled(rgb, inverse, -luminance * inverse), cones = transform(target.to_cones, chroma);
    const float3 u = {cone_root(cones.x), cone_root(cones.y), cone_root(cones.z)};
    const float wanted = purity * reach(chroma, side);
    const float needed = fminf(__fdividef(wanted, reach(bent_at(target, chroma, u, purity), side)), 1.0f);
    const float share = mix(HUE_CORRECTION_WHEN_GREY, HUE_CORRECTION_WHEN_PURE, purity);
    const float3 bent = bent_at(target, chroma, u, mix(purity, needed, share));
    const float3 result = scaled(bent, __fdividef(wanted, reach(bent, side)) * unit, luminance);
    return {fmaxf(result.x, 0.0f), fmaxf(result.y, 0.0f), fmaxf(result.z, 0.0f)};
}

// Past each knee a shoulder takes excess^2 / (room + excess) away, so the room is never quite filled.
__device__ inline float3 fit_gamut(const Target& target, float3 rgb) {
    if (target.clips_channels) return {__saturatef(rgb.x), __saturatef(rgb.y), __saturatef(rgb.z)};
    float luminance = dot(target.luminance_weights, rgb);
    const float lowest = lowest_of(rgb), room = fmaxf(luminance, 0.0f) * (1 - target.dark_knee);
    // Rounding alone must not move a colour on the gamut's edge, since PQ has codes for a millionth of its light.
    if (const float excess = room - lowest; excess > 1e-6f * luminance) {
        const float purity = 1 - __fdividef(excess * excess, fmaxf((room + excess) * (luminance - lowest), 1e-30f));
        const float highest_if_straight = mix(luminance, highest_of(rgb), purity);
        rgb = paled(target, rgb, luminance, __saturatef(purity), -1.0f);
        // A deep blue gets back half of the stops of blue that its hue has cost it, and fewer toward white.
        const float lift = sqrtf(fmaxf(__fdividef(highest_if_straight, fmaxf(highest_of(rgb), 1e-20f)), 1.0f));
        const float gain = __fdividef(lift, mix(1.0f, lift, __saturatef(luminance)));
        rgb = scaled(rgb, gain, 0.0f), luminance *= gain;
    }
    const float highest = highest_of(rgb), grey = fminf(luminance, 1.0f), limit = mix(grey, 1.0f, target.bright_knee);
    if (const float excess = highest - limit; excess > 0.0f) {
        const float span = excess + (1.000001f - limit), onset = __saturatef(span * (1 / WHITENING_ONSET));
        const float taken = __fdividef(excess * excess, span * highest);  // A share of the highest.
        const float coloured = (TINTED_WHITE_TO - lowest_of(rgb)) * (1 / (TINTED_WHITE_TO - TINTED_WHITE_FROM));
        const float unfaded = fmaxf(1 - (grey + lowest_of(rgb)) * target.darkening_fade, 0.0f);
        const float darkening = __saturatef(coloured) * mix(1.0f, unfaded * target.darkening_share, onset * onset);
        const float gain = __fdividef(1 - taken * darkening, fmaxf(luminance, 1.0f));
        const float purity = 1 - __fdividef(highest * (gain - (1 - taken)), fmaxf(gain * (highest - luminance), 1e-6f));
        rgb = scaled(paled(target, rgb, luminance, __saturatef(purity), 1.0f), gain, 0.0f);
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
