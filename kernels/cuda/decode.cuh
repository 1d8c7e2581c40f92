// Codes to linear light. kernels/signal.py says what the fields mean.
// Compiled for one SOURCE_BYTES, SOURCE_SHIFT_X, SOURCE_SHIFT_Y, SOURCE_IS_INTERLEAVED, SOURCE_TRANSFER,
// HAS_RESHAPING, HAS_LMS and HAS_CONSTANT_LUMINANCE, so that no branch on them is left.

#include "colour.cuh"
#include "picture.cuh"

constexpr int PIECE_COMPONENT = 0, PIECE_START = 1, PIECE_IS_MMR = 2, PIECE_COEFFICIENTS = 3, PIECE_COLUMNS = 25;
constexpr float MAX_LOG_SIGNAL = 1.1f, MAX_HLG_SIGNAL = 1.14f, LEAST_LUMINANCE_PER_BLUE = 0.05f;
constexpr float CAMERA_ALPHA = 1.0992968f, CAMERA_BETA = 0.018053968f;

struct Source {
    const float* reshaping;
    int pieces;
    float siting_x, siting_y, gamma, log_slope, log_offset, reshaping_scale;
    float to_signal[12], lms_to_rgb[9], luminance_weights[3], log_curve[8], constant_luminance[7];
};

// Floats are cleaned: NaN, negative and vanishing values give 0, and infinity 1e30.
__device__ inline float as_code(float sample) { return sample > 1e-25f ? fminf(sample, 1e30f) : 0.0f; }
__device__ inline float as_code(int sample) { return sample; }

// The run from x on. Beyond the picture, the edge repeats.
template <class Sample>
__device__ __forceinline__ void read_run(const Picture& picture, int plane, int y, int x, float* codes) {
    const Sample* row = row_of<Sample>(picture, plane, y);
    if (picture.is_aligned && x + TILE_RUN <= picture.width) {
        const auto run = *reinterpret_cast<const Run<Sample, TILE_RUN>*>(row + x);
#pragma unroll
        for (int i = 0; i < TILE_RUN; ++i) codes[i] = as_code(run.at[i]);
    } else {
#pragma unroll
        for (int i = 0; i < TILE_RUN; ++i) codes[i] = as_code(row[min(x + i, picture.width - 1)]);
    }
}

// The chroma samples that the run from x needs. Subsampled, they are the two under it and one on each side.
template <class Sample>
__device__ __forceinline__ void read_chroma(const Picture& picture, int plane, int y, int x, float* codes) {
    y = min(max(y, 0), (picture.height - 1) >> SOURCE_SHIFT_Y);
    if (!SOURCE_SHIFT_X) return read_run<Sample>(picture, plane, y, x, codes);
    const Sample* row = SOURCE_IS_INTERLEAVED ? row_of<Sample>(picture, 1, y) + plane - 1 : row_of<Sample>(picture, plane, y);
#pragma unroll
    for (int i = 0; i < TILE_RUN; ++i) {
        const unsigned column = min(max((x >> 1) + i - 1, 0), (picture.width - 1) >> 1);
        codes[i] = as_code(__ldg(row + (column << SOURCE_IS_INTERLEAVED)));
    }
}

// How much a pixel takes from the second nearest chroma sample, which lies before an even pixel and after an odd one.
__device__ inline float far_share(int position, float siting) { return 0.5f * (position & 1 ? 1 - siting : siting); }

template <class Sample>
__device__ __forceinline__ void read_codes_as(const Picture& picture, const Source& source, int y, int x, float3* codes) {
    float planes[3][TILE_RUN];
    read_run<Sample>(picture, 0, min(y, picture.height - 1), x, planes[0]);
#pragma unroll
    for (int plane = 1; plane < 3; ++plane) {
        float close[TILE_RUN], far[TILE_RUN];
        read_chroma<Sample>(picture, plane, y >> SOURCE_SHIFT_Y, x, close);
        if (SOURCE_SHIFT_Y) {
            read_chroma<Sample>(picture, plane, (y >> 1) + (y & 1 ? 1 : -1), x, far);
#pragma unroll
            for (int i = 0; i < TILE_RUN; ++i) close[i] = mix(close[i], far[i], far_share(y, source.siting_y));
        }
#pragma unroll
        for (int i = 0; i < TILE_RUN; ++i) {
            const int own = 1 + i / 2, other = own + (i & 1 ? 1 : -1);
            planes[plane][i] = SOURCE_SHIFT_X ? mix(close[own], close[other], far_share(i, source.siting_x)) : close[i];
        }
    }
#pragma unroll
    for (int i = 0; i < TILE_RUN; ++i) codes[i] = {planes[0][i], planes[1][i], planes[2][i]};
}

// The three codes of each pixel in the run from x, which is a multiple of its length.
__device__ __forceinline__ void read_codes(const Picture& picture, const Source& source, int y, int x, float3* codes) {
    if (SOURCE_BYTES == 1) read_codes_as<unsigned char>(picture, source, y, x, codes);
    if (SOURCE_BYTES == 2) read_codes_as<unsigned short>(picture, source, y, x, codes);
    if (SOURCE_BYTES == 4) read_codes_as<float>(picture, source, y, x, codes);
}

__device__ inline float cubic(const float* weights, float value) {
    return ((value * weights[14] + weights[7]) * value + weights[0]) * value;
}

__device__ inline float mmr(const float* weights, float a, float b, float c) {
    const float first = cubic(weights + 1, a) + cubic(weights + 2, b) + cubic(weights + 3, c) + cubic(weights + 4, a * b);
    return weights[0] + first + (cubic(weights + 5, a * c) + cubic(weights + 6, b * c) + cubic(weights + 7, a * b * c));
}

// Dolby Vision's piecewise reshaping. Each piece overrides those before it above its start.
// The pieces are the outer loop, so that each is fetched once for all the pixels.
template <int COUNT> __device__ __forceinline__ void reshape(const Source& source, float3* codes) {
    float3 signals[COUNT];
#pragma unroll
    for (int i = 0; i < COUNT; ++i) {
        const float3 signal = scaled(codes[i], source.reshaping_scale, 0.0f);
        signals[i] = {fminf(signal.x, 1.0f), fminf(signal.y, 1.0f), fminf(signal.z, 1.0f)};
    }
#pragma unroll 1
    for (int index = 0; index < source.pieces; ++index) {
        const float *piece = source.reshaping + index * PIECE_COLUMNS, *weights = piece + PIECE_COEFFICIENTS;
        const float component = piece[PIECE_COMPONENT];
        float own[COUNT], values[COUNT];
#pragma unroll
        for (int i = 0; i < COUNT; ++i) {
            own[i] = component == 0 ? signals[i].x : component == 1 ? signals[i].y : signals[i].z;
            values[i] = weights[0] + (own[i] * weights[2] + weights[1]) * own[i];
        }
        if (piece[PIECE_IS_MMR] != 0.0f) {
#pragma unroll
            for (int i = 0; i < COUNT; ++i) values[i] = mmr(weights, signals[i].x, signals[i].y, signals[i].z);
        }
#pragma unroll
        for (int i = 0; i < COUNT; ++i) {
            const float value = __saturatef(values[i]), changed = own[i] > piece[PIECE_START] ? component : -1.0f;
            codes[i] = {changed == 0 ? value : codes[i].x, changed == 1 ? value : codes[i].y, changed == 2 ? value : codes[i].z};
        }
    }
}

// These two fits are those of kernels/cpu/vector/formulas.py. With exact functions, one sample in 200 would land in
// another histogram bin than on the CPU, and ALHA's medians can turn that into several codes.
__device__ inline float pq_to_nits(float x) {
    const float above = ((((19020.38324f * x + 17238.31982f) * x + 15837.84698f) * x + 2777.543569f) * x + 31.98536382f) * x + 0.01631822743f;
    const float below = (((-77.09749253f * x + 296.2554756f) * x - 391.0457978f) * x + 176.3777936f) * x + 1.0f;
    return __fdividef(x * above, below);
}

__device__ inline float fitted_log2(float x) {
    const int pattern = __float_as_int(x);
    const float m = __int_as_float((pattern & 0x7FFFFF) | 0x3F800000);
    const float bend = ((((-0.025841427f * m + 0.276846402f) * m - 1.274515851f) * m + 3.303977082f) * m - 5.363823989f) * m;
    return (pattern * (1.0f / (1 << 23)) - 127.0f) + ((bend + 5.127141635f) * m - 2.043783851f);
}

// `curve` holds the fields of a LogCurve.
__device__ inline float log_to_scene(const float* curve, float signal) {
    const float x = clamp(signal, curve[0], MAX_LOG_SIGNAL), rise = x - curve[0];
    return x > curve[1] ? exp2f(x * curve[5] + curve[6]) - curve[7] : ((rise * curve[4] + curve[3]) * rise + curve[2]) * rise;
}

__device__ inline float sdr_to_scene(float signal) {
    const float x = __saturatef(signal);
    return x > 4.5f * CAMERA_BETA ? power((x + (CAMERA_ALPHA - 1)) * (1 / CAMERA_ALPHA), 1 / 0.45f) : x * (1 / 4.5f);
}

// Nits for PQ, reflectance for camera log, scene light with a peak of 1 for HLG, display light in 0...1 for SDR.
__device__ inline float to_light(const Source& source, float signal) {
    const float x = SOURCE_TRANSFER == HLG ? clamp(signal, 0.0f, MAX_HLG_SIGNAL) : __saturatef(signal);
    switch (SOURCE_TRANSFER) {
    case PQ:
        return pq_to_nits(x);
    case CAMERA_LOG:
        return log_to_scene(source.log_curve, signal);
    case HLG:
        return x > 0.5f ? (__expf((x - 0.55991073f) * (1 / 0.17883277f)) + 0.28466892f) * (1 / 12.0f) : x * x * (1 / 3.0f);
    case SRGB:
        return x > 0.04045f ? power((x + 0.055f) * (1 / 1.055f), 2.4f) : x * (1 / 12.92f);
    case POWER:
        if (HAS_CONSTANT_LUMINANCE) return sdr_to_scene(x);
        return x > 1e-5f ? power(x, source.gamma) : 0.0f;
    default:
        return fmaxf(signal, 0.0f);
    }
}

// From the R'G'B' that the usual matrix gives. `fields` are those of a ConstantLuminance.
__device__ inline float3 red_luma_blue(const float* fields, float3 usual) {
    const float luma = dot(fields, usual);
    const float red = mix(luma, usual.x, usual.x > luma ? fields[4] : fields[3]);
    const float blue = mix(luma, usual.z, usual.z > luma ? fields[6] : fields[5]);
    return {red, luma, blue};
}

struct Light {
    float3 rgb;
    float luminance;
};

// From codes that have been reshaped, if they need it.
__device__ __forceinline__ Light decode(const Source& source, float3 codes) {
    float3 signal = affine(source.to_signal, codes);
    if (HAS_CONSTANT_LUMINANCE) signal = red_luma_blue(source.constant_luminance, signal);
    float3 rgb = {to_light(source, signal.x), to_light(source, signal.y), to_light(source, signal.z)};
    if (SOURCE_TRANSFER == CAMERA_LOG) {
        rgb = scaled(rgb, 1.0f, fmaxf(rgb.z * LEAST_LUMINANCE_PER_BLUE - dot(source.luminance_weights, rgb), 0.0f));
    }
    if (HAS_LMS) {
        rgb = transform(source.lms_to_rgb, rgb);
        rgb = {fmaxf(rgb.x, 0.0f), fmaxf(rgb.y, 0.0f), fmaxf(rgb.z, 0.0f)};
    }
    return {rgb, fmaxf(dot(source.luminance_weights, rgb), 1e-32f)};
}
