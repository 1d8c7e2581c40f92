// Level-set smoothing, dodging and burning, and detail-driven contrast (Tai et al., section 3).
// There is a thread for each pixel. A plane's edge pixels repeat outward.

constexpr float LOG_MIN = -22.0f, TIME_STEP = 0.25f, HEIGHT_UNIT_STOPS = 0.05f, MAX_SURROUND_RATIO = 1.2f;
constexpr float FLAT_LIGHT = 0.7f, TEXTURE_RATIO = 0.85f, EDGE_RATIO = 0.65f;
constexpr int STEPS_PER_STOP = 64, LOG_BINS = 3072, DODGE_REACH_PX = 2;

__device__ inline float clamp(float value, float low, float high) { return fminf(fmaxf(value, low), high); }

// This thread's pixel.
class Pixel {
  public:
    const int y, x, height, width;

    __device__ Pixel(int rows, int columns)
        : y(blockIdx.y * blockDim.y + threadIdx.y), x(blockIdx.x * blockDim.x + threadIdx.x), height(rows), width(columns) {}

    __device__ bool is_outside() const { return y >= height || x >= width; }
    __device__ size_t index() const { return size_t(y) * width + x; }

    __device__ float beside(const float* plane, int down, int right) const {
        return plane[size_t(min(max(y + down, 0), height - 1)) * width + min(max(x + right, 0), width - 1)];
    }
};

// Widens `area`, which is top, bottom, left and right, to whatever is lit in the bars around it.
extern "C" __global__ void widen_to_lit(const float* plane, int height, int width, float black, int top, int bottom,
                                        int left, int right, int* area) {
    const Pixel at(height, width);
    if (at.is_outside()) return;
    if (plane[at.index()] > black) {
        if (at.y < top) atomicMin(&area[0], at.y);
        if (at.y >= bottom) atomicMax(&area[1], at.y + 1);
        if (at.x < left) atomicMin(&area[2], at.x);
        if (at.x >= right) atomicMax(&area[3], at.x + 1);
    }
}

// Fills the bars with the picture's edge, and fits what lies from `knee` to `peak` between `knee` and `top`.
extern "C" __global__ void fill_and_squeeze(const float* plane, int height, int width, const int* area, float knee,
                                            float top, float peak, float* out) {
    const Pixel at(height, width);
    if (at.is_outside()) return;
    const int y = min(max(at.y, area[0]), area[1] - 1), x = min(max(at.x, area[2]), area[3] - 1);
    const float value = plane[size_t(y) * width + x], rise = value - knee, room = top - knee, span = peak - knee;
    out[at.index()] = rise > 0 ? knee + 0.5f * (rise / (1 + rise * (1 / room - 1 / span)) + rise * room / span) : value;
}

// The surface's unit normal between a pixel and its neighbour one step down or right, as a part of the curvature.
__device__ inline float tilt(const float* plane, const Pixel& at, int down, int right) {
    const float along = at.beside(plane, down, right) - at.beside(plane, 0, 0);
    const float across = 0.25f * (at.beside(plane, right, down) + at.beside(plane, down + right, down + right) -
                                  at.beside(plane, -right, -down) - at.beside(plane, down - right, right - down));
    return along * rsqrtf(HEIGHT_UNIT_STOPS * HEIGHT_UNIT_STOPS + along * along + across * across);
}

// Eq. 2, once.
extern "C" __global__ void level_set_step(const float* plane, int height, int width, float edge_weight, float* out) {
    const Pixel at(height, width);
    if (at.is_outside()) return;
    const float bend = tilt(plane, at, 0, 1) + tilt(plane, at, 0, -1) + tilt(plane, at, 1, 0) + tilt(plane, at, -1, 0);
    // A hollow fills from its higher neighbours, and a bump drains to its lower ones.
    const float sign = bend > 0 ? 1.0f : -1.0f, centre = at.beside(plane, 0, 0);
    const auto squared_rise = [&](int down, int right) {
        const float rise = fmaxf(sign * (at.beside(plane, down, right) - centre), 0.0f);
        return rise * rise;
    };
    const float squared = squared_rise(0, -1) + squared_rise(0, 1) + squared_rise(-1, 0) + squared_rise(1, 0);
    out[at.index()] = centre + TIME_STEP * clamp(bend, -1.0f, 1.0f) * sqrtf(squared) / (1 + squared * edge_weight);
}

__device__ inline float look_up(const float* table, float log_nits) {
    const float position = clamp((log_nits - LOG_MIN) * STEPS_PER_STOP, 0.0f, LOG_BINS - 0.001f);
    const int point = int(position);
    return table[point] + (position - point) * (table[point + 1] - table[point]);
}

// L_d, which is the first of `tables`.
extern "C" __global__ void level_set_response(const float* profile, int height, int width, const float* tables,
                                              float* responses) {
    const Pixel at(height, width);
    if (at.is_outside()) return;
    responses[at.index()] = look_up(tables, profile[at.index()]);
}

template <int REACH> __device__ inline float mean_around(const float* plane, const Pixel& at) {
    float sum = 0.0f;
    for (int down = -REACH; down <= REACH; ++down) {
        for (int right = -REACH; right <= REACH; ++right) sum += at.beside(plane, down, right);
    }
    return sum * (1.0f / ((2 * REACH + 1) * (2 * REACH + 1)));
}

// Beside an edge, refinement is scaled by the contrast that the curve has left. The second of `tables` is eq. 10's L_df.
extern "C" __global__ void refinement_share(const float* profile, int height, int width, const float* tables,
                                            const float* responses, float* shares) {
    const Pixel at(height, width);
    if (at.is_outside()) return;
    float least = responses[at.index()], most = least;
    for (int down = -DODGE_REACH_PX; down <= DODGE_REACH_PX; ++down) {
        for (int right = -DODGE_REACH_PX; right <= DODGE_REACH_PX; ++right) {
            const float response = at.beside(responses, down, right);
            least = fminf(least, response), most = fmaxf(most, response);
        }
    }
    const float edge = clamp((TEXTURE_RATIO - least / most) / (TEXTURE_RATIO - EDGE_RATIO), 0.0f, 1.0f);
    shares[at.index()] = 1 - edge * fminf(look_up(tables + LOG_BINS + 1, profile[at.index()]) / FLAT_LIGHT, 1.0f);
}

// Eq. 17 and 18.
extern "C" __global__ void dodge_and_burn(const float* profile, int height, int width, const float* tables,
                                          const float* responses, const float* shares, float* shown) {
    const Pixel at(height, width);
    if (at.is_outside()) return;
    const float own = responses[at.index()], mean = mean_around<DODGE_REACH_PX>(responses, at);
    const float surround = clamp(mean, own / MAX_SURROUND_RATIO, own * MAX_SURROUND_RATIO);
    const float dodged = own + 0.5f * shares[at.index()] * (surround - own);
    shown[at.index()] = look_up(tables + LOG_BINS + 1, profile[at.index()]) * (1 + own) / (1 + dodged);
}

// Replaces `plane` by log2 display light: eq. 19 to 23, times the detail to the `strength`.
extern "C" __global__ void recompose(const float* profile, int height, int width, const float* shown, const float* shares,
                                     float least, float mean_below, float mean_above, float most, float strength,
                                     float* plane) {
    const Pixel at(height, width);
    if (at.is_outside()) return;
    const float log_detail = plane[at.index()] - profile[at.index()], detail = exp2f(log_detail);
    const float falling = detail >= 1 ? mean_above / fmaxf(most - mean_above, 1e-4f) * (most - detail)
                                      : (2 - mean_below) / fmaxf(mean_below - least, 1e-4f) * (detail - least);
    const float share = shares[at.index()], gain = 1 + share * (clamp(falling, 0.0f, 1 + fabsf(detail - 1)) - 1);
    const float own = shown[at.index()], mean = mean_around<1>(shown, at);
    // A gain above 1 beside a bright area could otherwise dig a black line.
    const float enhanced = fmaxf(mean + gain * (own - mean), 0.5f * fminf(own, mean));
    plane[at.index()] = fmaxf(log2f(enhanced), -127.0f) + strength * share * log_detail;
}
