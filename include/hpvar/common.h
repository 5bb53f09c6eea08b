// Lets one header serve the CPU kernels and the CUDA kernels.
#pragma once

#include <string.h>

#include "inputs.h"

// Internal linkage matters on the CPU: these functions are compiled once per instruction set, and
// the linker must never hand the AVX-512 copy to the baseline path.
#ifdef __CUDACC__
#define HPVAR_METHOD __device__ __forceinline__
#define HPVAR_UNROLL _Pragma("unroll")
#define HPVAR_ROLLED _Pragma("unroll 1")  // where unrolling would only cost registers
#define HPVAR_SIMD
#define HPVAR_APART [[maybe_unused]] static __device__ __noinline__
#define HPVAR_IN_HAND(...) const __VA_ARGS__&  // read where it is used, which saves registers
#else
#define HPVAR_METHOD inline __attribute__((always_inline))
#define HPVAR_UNROLL _Pragma("GCC unroll 32")
#define HPVAR_ROLLED
#define HPVAR_SIMD _Pragma("omp simd")
#define HPVAR_APART [[maybe_unused]] static __attribute__((noinline, flatten))
#define HPVAR_IN_HAND(...) const __VA_ARGS__  // a copy, which no store to a row can change
#endif
#define HPVAR_INLINE [[maybe_unused]] static HPVAR_METHOD

namespace hpvar {

template <typename To, typename From>
HPVAR_INLINE To bit_cast(From value) {
    static_assert(sizeof(To) == sizeof(From));
    To result;
    memcpy(&result, &value, sizeof result);
    return result;
}

// A polynomial in x by Horner's rule, highest power first.
template <typename Real>
HPVAR_INLINE Real horner(Real, Real constant) {
    return constant;
}

template <typename Real, typename... Rest>
HPVAR_INLINE Real horner(Real x, Real first, Real second, Rest... rest) {
    return horner(x, first * x + second, rest...);
}

}  // namespace hpvar
