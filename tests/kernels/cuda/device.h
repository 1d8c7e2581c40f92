// What nvcc gives a .cu file, for g++. Compiled ahead of each file; fibers.cpp runs the result.
#pragma once

#include <stddef.h>

#include <utility>

#define __global__
#define __device__
// One copy serves, since blocks run in turn. The section is filled with rubbish before each.
#define __shared__ static __attribute__((section("cuda_shared")))
#define __syncthreads() wait_at_barrier(__LINE__)

struct uint3 { unsigned x, y, z; };
struct float3 { float x, y, z; };

extern uint3 threadIdx, blockIdx, blockDim, gridDim;
extern "C" int dropped_line;  // Only a build made for it looks at this; see `emulator.weakened`.
void wait_at_barrier(int line);

// Not <math.h>, which takes longer to compile than our files do, and whose fminf is a call.
extern "C" float expf(float), exp2f(float), log2f(float), sqrtf(float), fabsf(float);
extern "C" double fmin(double, double), fmax(double, double);
static inline float fminf(float a, float b) { return b < a || a != a ? b : a; }
static inline float fmaxf(float a, float b) { return b > a || a != a ? b : a; }
inline int min(int a, int b) { return a < b ? a : b; }
inline int max(int a, int b) { return a > b ? a : b; }
inline float __fdividef(float a, float b) { return a / b; }
inline int __float_as_int(float value) { return __builtin_bit_cast(int, value); }
inline float __int_as_float(int value) { return __builtin_bit_cast(float, value); }

// Indivisible, since fibers switch only when asked to.
inline int atomicAdd(int* address, int value) {
    const int before = *address;
    *address = before + value;
    return before;
}

// A kernel's parameters as the compiler sees them: p or s (pointer or scalar), NumPy's kind, and bytes.
struct Parameter { int passing, kind, bytes; };

template <class T> struct Described { static constexpr Parameter value = {'s', 'V', sizeof(T)}; };
template <> struct Described<int> { static constexpr Parameter value = {'s', 'i', 4}; };
template <> struct Described<float> { static constexpr Parameter value = {'s', 'f', 4}; };
template <> struct Described<double> { static constexpr Parameter value = {'s', 'f', 8}; };
template <class T> struct Described<const T> : Described<T> {};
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
