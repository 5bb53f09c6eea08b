// Integer intrinsics, casts, and the mathematical functions that the C library lacks.
#pragma once

#include <math.h>
#include <string.h>

#include <type_traits>

namespace standin {

// Copies the bytes that fit, and leaves any others zero.
template <typename To, typename From>
To copy_bits(From value) {
    To result{};
    memcpy(&result, &value, sizeof(To) < sizeof(From) ? sizeof(To) : sizeof(From));
    return result;
}

}  // namespace standin

// Like fmin and fmax, these prefer a number to a NaN.
template <typename A, typename B>
auto min(A first, B second) {
    const decltype(first + second) a = first, b = second;
    return b < a || a != a ? b : a;
}

template <typename A, typename B>
auto max(A first, B second) {
    const decltype(first + second) a = first, b = second;
    return b > a || a != a ? b : a;
}

inline int __popc(unsigned x) { return __builtin_popcount(x); }
inline int __popcll(unsigned long long x) { return __builtin_popcountll(x); }
inline int __ffs(int x) { return __builtin_ffs(x); }
inline int __ffsll(long long x) { return __builtin_ffsll(x); }
inline int __clz(int x) { return x ? __builtin_clz(x) : 32; }
inline int __clzll(long long x) { return x ? __builtin_clzll(x) : 64; }
inline int __mulhi(int x, int y) { return (long long)x * y >> 32; }
inline unsigned __umulhi(unsigned x, unsigned y) { return (unsigned long long)x * y >> 32; }

inline unsigned long long __umul64hi(unsigned long long x, unsigned long long y) {
    return (unsigned __int128)x * y >> 64;
}

inline unsigned __brev(unsigned x) {
    x = (x & 0x55555555) << 1 | (x >> 1 & 0x55555555);
    x = (x & 0x33333333) << 2 | (x >> 2 & 0x33333333);
    return __builtin_bswap32((x & 0x0F0F0F0F) << 4 | (x >> 4 & 0x0F0F0F0F));
}

inline int __float_as_int(float x) { return standin::copy_bits<int>(x); }
inline unsigned __float_as_uint(float x) { return standin::copy_bits<unsigned>(x); }
inline float __int_as_float(int x) { return standin::copy_bits<float>(x); }
inline float __uint_as_float(unsigned x) { return standin::copy_bits<float>(x); }
inline long long __double_as_longlong(double x) { return standin::copy_bits<long long>(x); }
inline double __longlong_as_double(long long x) { return standin::copy_bits<double>(x); }

// The barrier keeps a rounded result from being fused into the next operation.
#define STANDIN_ROUNDED(name, T, operation) \
    inline T name(T x, T y) {               \
        T result = x operation y;           \
        asm("" : "+x"(result));             \
        return result;                      \
    }

STANDIN_ROUNDED(__fadd_rn, float, +)
STANDIN_ROUNDED(__fmul_rn, float, *)
STANDIN_ROUNDED(__dadd_rn, double, +)
STANDIN_ROUNDED(__dmul_rn, double, *)

inline float __fmaf_rn(float x, float y, float z) { return fmaf(x, y, z); }
inline double __fma_rn(double x, double y, double z) { return fma(x, y, z); }
inline float __fdividef(float x, float y) { return x / y; }
inline float __frcp_rn(float x) { return 1 / x; }
inline float normcdff(float x) { return erfcf(-x * float(M_SQRT1_2)) / 2; }
inline double normcdf(double x) { return erfc(-x * M_SQRT1_2) / 2; }

// Macros, because some versions of the C library declare these names.
#define rsqrtf(x) (1 / sqrtf(x))
#define rsqrt(x) (1 / sqrt(x))
#define __expf expf
#define __logf logf
#define __log2f log2f
#define __powf powf
#define __sinf sinf
#define __cosf cosf
#define __sincosf sincosf
