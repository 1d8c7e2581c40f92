// Linear light through a mapping to display light. kernels/mapping.py says what the fields mean.
// Compiled for one HAS_GUIDE, HAS_GAIN, HAS_OFFSET, HAS_GRID, HAS_CHROMA_POWER and PER_CHANNEL.

#include "colour.cuh"

struct Table {
    const float* values;
    int count;
    float first, steps_per_unit;
};

struct Nodes {
    const float* values;
    int rows, columns, levels;
    float per_px_x, per_px_y, origin_x_px, origin_y_px;
};

struct Tone {
    Table light, guide;
    Nodes gain, offset, grid;
    float slope, grid_first, grid_steps_per_unit, gain_stops, black_log_nits, chroma_power;
};

// The two points on either side of a position, which is held within the `count` that there are.
struct Between {
    int low, high;
    float share;
};

__device__ inline Between between(float position, int count) {
    position = clamp(position, 0.0f, count - 1.0f);
    const int low = int(position);
    return {low, min(low + 1, count - 1), position - low};
}

// The same among two points or more, where the second can always follow the first and so share its address.
__device__ inline Between within(float position, int count) {
    position = clamp(position, 0.0f, count - 1.0f);
    const int low = min(int(position), count - 2);
    return {low, low + 1, position - low};
}

__device__ inline float along(const float* values, Between at) {
    return mix(__ldg(values + at.low), __ldg(values + at.low + 1), at.share);
}

__device__ inline float look_up(const Table& table, float at) {
    return along(table.values, within((at - table.first) * table.steps_per_unit, table.count));
}

// Bilinear between four nodes. `read` is given the address of a node's levels.
template <class Read> __device__ __forceinline__ float slice(const Nodes& nodes, int y, int x, Read read) {
    const Between row = between((y - nodes.origin_y_px) * nodes.per_px_y, nodes.rows);
    const Between column = between((x - nodes.origin_x_px) * nodes.per_px_x, nodes.columns);
    const size_t row_size = size_t(nodes.columns) * nodes.levels;
    const float *above = nodes.values + row.low * row_size, *below = nodes.values + row.high * row_size;
    const int west = column.low * nodes.levels, east = column.high * nodes.levels;
    return mix(mix(read(above + west), read(above + east), column.share),
               mix(read(below + west), read(below + east), column.share), row.share);
}

__device__ __forceinline__ float display_light(const Tone& tone, int y, int x, float log_nits) {
    float guide = fmaxf(log_nits + tone.gain_stops, LOG_MIN);
    if (HAS_GUIDE) guide = look_up(tone.guide, guide);
    float value = tone.slope * guide;
    const auto only_level = [](const float* node) { return __ldg(node); };
    if (HAS_GAIN) value += guide * slice(tone.gain, y, x, only_level);
    if (HAS_OFFSET) value += slice(tone.offset, y, x, only_level);
    if (HAS_GRID) {
        const Between level = within((guide - tone.grid_first) * tone.grid_steps_per_unit, tone.grid.levels);
        value += slice(tone.grid, y, x, [level](const float* node) { return along(node, level); });
    }
    return look_up(tone.light, value) * (HAS_OFFSET || HAS_GRID ? __saturatef(log_nits - tone.black_log_nits) : 1.0f);
}

// `rgb` is linear, in any unit, and `luminance` is in the same.
__device__ __forceinline__ float3 map_tone(const Tone& tone, int y, int x, float3 rgb, float luminance, float log_nits) {
    const float inverse = __fdividef(1.0f, luminance);
    const float3 ratios = {rgb.x * inverse, rgb.y * inverse, rgb.z * inverse};
    if (PER_CHANNEL) {
        const auto mapped = [&](float ratio) { return display_light(tone, y, x, log_nits + __log2f(fmaxf(ratio, 1e-37f))); };
        return {mapped(ratios.x), mapped(ratios.y), mapped(ratios.z)};
    }
    const float light = display_light(tone, y, x, log_nits);
    if (!HAS_CHROMA_POWER) return {rgb.x * (light * inverse), rgb.y * (light * inverse), rgb.z * (light * inverse)};
    const auto lit = [&](float ratio) { return light * power(fminf(ratio, 1e3f), tone.chroma_power); };
    return {lit(ratios.x), lit(ratios.y), lit(ratios.z)};
}
