// What nvcc gives a .cu file, for g++. Compiled ahead of each file; fibers.cpp runs the result.
#pragma once

#include <stddef.h>

#include <utility>

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)
// One copy serves, since blocks run in turn. The section is filled with rubbish before each.
#define __shared__ static __attribute__((section("cuda_shared")))
#define __syncthreads() wait_at_barrier(__LINE__)

// Aligned as on a GPU, where a wide access at any other address is a fault. Here a buffer that ends at a guard page
// is only as well aligned as its size.
#define VECTORS(name, type)                                                              \
    struct alignas(2 * sizeof(type)) name##2 { type x, y; };                             \
    struct name##3 { type x, y, z; };                                                    \
    struct alignas(4 * sizeof(type)) name##4 { type x, y, z, w; };                       \
    inline name##2 make_##name##2(type x, type y) { return {x, y}; }                     \
    inline name##4 make_##name##4(type x, type y, type z, type w) { return {x, y, z, w}; }
VECTORS(uchar, unsigned char) VECTORS(ushort, unsigned short) VECTORS(int, int) VECTORS(uint, unsigned)
VECTORS(float, float) VECTORS(double, double)

extern uint3 threadIdx, blockIdx, blockDim, gridDim;
extern "C" int dropped_line;  // Only a build made for it looks at this; see `emulator.weakened`.
void wait_at_barrier(int line);
unsigned long long exchange_in_warp(unsigned long long own, int from_lane);

// Not <math.h>, which takes longer to compile than our files do, and whose fminf is a call.
extern "C" float expf(float), exp2f(float), logf(float), log2f(float), powf(float, float), sqrtf(float), fabsf(float);
extern "C" float floorf(float), ceilf(float), rintf(float), fmaf(float, float, float);
extern "C" double fmin(double, double), fmax(double, double), fabs(double), floor(double), sqrt(double);
extern "C" double exp(double), exp2(double), log(double), log2(double), pow(double, double);
static inline float fminf(float a, float b) { return b < a || a != a ? b : a; }
static inline float fmaxf(float a, float b) { return b > a || a != a ? b : a; }
inline int min(int a, int b) { return a < b ? a : b; }
inline int max(int a, int b) { return a > b ? a : b; }
inline int __float_as_int(float value) { return __builtin_bit_cast(int, value); }
inline float __int_as_float(int value) { return __builtin_bit_cast(float, value); }
inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
template <class T> T __ldg(const T* address) { return *address; }

// The fast intrinsics, which are exact here.
#define __expf expf
#define __logf logf
#define __log2f log2f
#define __powf powf
inline float __fdividef(float a, float b) { return a / b; }
inline float __frcp_rn(float value) { return 1 / value; }
static inline float rsqrtf(float value) { return 1 / sqrtf(value); }
static inline float __saturatef(float value) { return fminf(fmaxf(value, 0.0f), 1.0f); }
static inline unsigned __float2uint_rz(float value) { return value >= 0x1p32f ? ~0u : unsigned(fmaxf(value, 0.0f)); }

// Indivisible, and at once visible, since fibers switch only when asked to.
template <class T> T atomicExch(T* address, std::common_type_t<T> value) { return std::exchange(*address, value); }
template <class T> T atomicAdd(T* address, std::common_type_t<T> value) { return atomicExch(address, *address + value); }
template <class T> T atomicMin(T* address, std::common_type_t<T> value) { return atomicExch(address, value < *address ? value : *address); }
template <class T> T atomicMax(T* address, std::common_type_t<T> value) { return atomicExch(address, value > *address ? value : *address); }
template <class T> T atomicOr(T* address, std::common_type_t<T> value) { return atomicExch(address, *address | value); }
inline void __threadfence() {}

// Every thread of the warp must take part, whatever the mask.
inline int own_lane() { return (threadIdx.x + blockDim.x * (threadIdx.y + blockDim.y * threadIdx.z)) % 32; }
template <class T> T __shfl_sync(unsigned, T value, int lane) {
    unsigned long long bits = 0;
    __builtin_memcpy(&bits, &value, sizeof(T));
    bits = exchange_in_warp(bits, lane < 0 || lane > 31 ? own_lane() : lane);
    __builtin_memcpy(&value, &bits, sizeof(T));
    return value;
}
template <class T> T __shfl_up_sync(unsigned mask, T value, int lanes) { return __shfl_sync(mask, value, own_lane() - lanes); }
template <class T> T __shfl_down_sync(unsigned mask, T value, int lanes) { return __shfl_sync(mask, value, own_lane() + lanes); }
template <class T> T __shfl_xor_sync(unsigned mask, T value, int bits) { return __shfl_sync(mask, value, own_lane() ^ bits); }

// A kernel's parameters as the compiler sees them: p or s (pointer or scalar), NumPy's kind, and bytes.
struct Parameter { int passing, kind, bytes; };

template <class T> struct Described { static constexpr Parameter value = {'s', 'V', sizeof(T)}; };
template <> struct Described<int> { static constexpr Parameter value = {'s', 'i', 4}; };
template <> struct Described<unsigned> { static constexpr Parameter value = {'s', 'u', 4}; };
template <> struct Described<float> { static constexpr Parameter value = {'s', 'f', 4}; };
template <> struct Described<double> { static constexpr Parameter value = {'s', 'f', 8}; };
template <class T> struct Described<const T> : Described<T> {};
template <class T> struct Described<volatile T> : Described<T> {};
template <class T> struct Described<T*> { static constexpr Parameter value = {'p', Described<T>::value.kind, sizeof(T)}; };

struct Entry {
    void (*call)(void** arguments);
    int count;
    Parameter parameters[32];
};

template <auto kernel, class... Types, size_t... positions>
constexpr Entry entry_of(std::index_sequence<positions...>) {
    const auto call = [](void** arguments) { kernel(*static_cast<Types*>(arguments[positions])...); };
    return {call, sizeof...(Types), {Described<Types>::value...}};
}

template <auto kernel, class... Types>
constexpr Entry entry_of(void (*)(Types...)) {
    return entry_of<kernel, Types...>(std::index_sequence_for<Types...>());
}

#define EXPORT(kernel) extern "C" const Entry kernel##_entry = entry_of<kernel>(kernel);
