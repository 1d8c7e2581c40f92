// Arithmetic on colours that decoding, tone mapping and encoding share.

constexpr int POWER = 1, SRGB = 2, PQ = 3, HLG = 4, CAMERA_LOG = 5;
constexpr float LOG_MIN = -22.0f, LOG_MAX = 26.0f;

__device__ inline float clamp(float value, float low, float high) { return fminf(fmaxf(value, low), high); }
__device__ inline float mix(float from, float to, float share) { return from + share * (to - from); }
__device__ inline float power(float base, float exponent) { return exp2f(__log2f(fmaxf(base, 1e-37f)) * exponent); }
__device__ inline float dot(const float* weights, float3 v) { return weights[0] * v.x + weights[1] * v.y + weights[2] * v.z; }
__device__ inline float3 transform(const float* m, float3 v) { return {dot(m, v), dot(m + 3, v), dot(m + 6, v)}; }
__device__ inline float affine_row(const float* m, float3 v) { return m[3] + m[0] * v.x + m[1] * v.y + m[2] * v.z; }
__device__ inline float3 affine(const float* m, float3 v) { return {affine_row(m, v), affine_row(m + 4, v), affine_row(m + 8, v)}; }
__device__ inline float3 scaled(float3 v, float gain, float lift) { return {v.x * gain + lift, v.y * gain + lift, v.z * gain + lift}; }
