// The types of PTX, and those of its operations that are more than an expression in C++.
// It includes none of the C++ library, which would be slower to compile than a small module.
#pragma once

#include "interface.h"

namespace standin {

using u8 = uint8_t;
using u16 = uint16_t;
using u32 = uint32_t;
using u64 = uint64_t;
using u128 = unsigned __int128;
using s8 = int8_t;
using s16 = int16_t;
using s32 = int32_t;
using s64 = int64_t;
using s128 = __int128;
using f32 = float;
using f64 = double;

template <typename T>
constexpr u32 BITS = 8 * sizeof(T);

template <typename T>
constexpr bool IS_SIGNED = T(-1) < 0;

// The rounding field of the MXCSR register.
enum Rounding : u32 { DOWN = 0x2000, UP = 0x4000, TO_ZERO = 0x6000 };

template <typename T>
STANDIN_INLINE T pinned(T value) {
    asm volatile("" : "+m"(value));
    return value;
}

// Pinning the operands and the result keeps the work between the two changes of mode.
template <typename Formula, typename... T>
auto rounded(Rounding mode, Formula formula, T... operands) {
    const u32 usual = __builtin_ia32_stmxcsr();
    __builtin_ia32_ldmxcsr(usual | mode);
    const auto result = pinned(formula(pinned(operands)...));
    __builtin_ia32_ldmxcsr(usual);
    return result;
}

STANDIN_INLINE f32 flushed(f32 x) { return __builtin_fabsf(x) < __FLT_MIN__ ? x * 0 : x; }
STANDIN_INLINE f64 flushed(f64 x) { return __builtin_fabs(x) < __DBL_MIN__ ? x * 0 : x; }

template <typename T>
STANDIN_INLINE T saturated(T x) {
    return x > 1 ? 1 : x > 0 ? x : 0;
}

// The approximate reciprocal and root of a double fill only its upper half.
STANDIN_INLINE f64 upper_word(f64 x) {
    return __builtin_bit_cast(f64, __builtin_bit_cast(u64, x) >> 32 << 32);
}

// The reciprocal of a divisor beyond 2^126 is lost.
STANDIN_INLINE f32 quick_quotient(f32 a, f32 b) { return a * flushed(1 / b); }

// A number wins over a NaN, and -0 is below +0.
template <typename T>
STANDIN_INLINE T lesser(T a, T b) {
    if (__builtin_expect(__builtin_islessgreater(a, b), true)) return a < b ? a : b;
    return b != b || (a == b && __builtin_signbit(a)) ? a : b;
}

template <typename T>
STANDIN_INLINE T greater(T a, T b) {
    if (__builtin_expect(__builtin_islessgreater(a, b), true)) return a > b ? a : b;
    return b != b || (a == b && __builtin_signbit(b)) ? a : b;
}

// A whole number as an integer, or the nearest that there is.
template <typename T, typename Real>
T clamped(Real x) {
    constexpr T top_bit = T(1) << (BITS<T> - 1), least = IS_SIGNED<T> ? top_bit : 0, most = ~least;
    if (x != x) return BITS<T> == 64 || BITS<Real> == 64 ? top_bit : 0;
    return x <= Real(least) ? least : x >= Real(most) ? most : T(x);
}

STANDIN_INLINE u32 at_most(u32 x, u32 limit) { return x < limit ? x : limit; }

STANDIN_INLINE u32 bit_length(u64 x) { return x ? 64 - __builtin_clzll(x) : 0; }

template <typename T>
T reversed(T x) {
    u64 y = __builtin_bswap64(x);
    y = (y & 0x0F0F0F0F0F0F0F0F) << 4 | (y >> 4 & 0x0F0F0F0F0F0F0F0F);
    y = (y & 0x3333333333333333) << 2 | (y >> 2 & 0x3333333333333333);
    y = (y & 0x5555555555555555) << 1 | (y >> 1 & 0x5555555555555555);
    return y >> (64 - BITS<T>);
}

template <typename T>
STANDIN_INLINE T extracted(T x, u32 start, u32 length) {
    start = at_most(u8(start), BITS<T>), length = at_most(u8(length), BITS<T>);
    if (!length) return 0;
    const u128 at_top = u128(s128(x) >> start) << (128 - length);
    return IS_SIGNED<T> ? T(s128(at_top) >> (128 - length)) : T(at_top >> (128 - length));
}

template <typename T>
STANDIN_INLINE T inserted(T field, T into, u32 start, u32 length) {
    start = at_most(u8(start), BITS<T>), length = at_most(u8(length), BITS<T>);
    const T mask = ((u128(1) << length) - 1) << start;
    return (into & ~mask) | (T(u128(field) << start) & mask);
}

// Each four bits of the selector choose a byte, or its sign.
inline u32 permuted(u32 low, u32 high, u32 selector) {
    u32 result = 0;
    for (int i = 0; i < 4; ++i, selector >>= 4) {
        const s8 byte = (u64(high) << 32 | low) >> 8 * (selector & 7);
        result |= u32(u8(selector & 8 ? byte >> 7 : byte)) << 8 * i;
    }
    return result;
}

}  // namespace standin
