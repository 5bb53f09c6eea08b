// Elementary functions without branches or library calls, so that loops over them vectorise.
#pragma once

#include "common.h"

namespace hpvar {

template <typename T>
HPVAR_INLINE T larger(T a, T b) {
    return a > b ? a : b;
}

template <typename T>
HPVAR_INLINE T smaller(T a, T b) {
    return a < b ? a : b;
}

// Clears the sign bit.
HPVAR_INLINE double magnitude(double x) {
    return bit_cast<double>(bit_cast<uint64_t>(x) << 1 >> 1);
}

HPVAR_INLINE float magnitude(float x) { return bit_cast<float>(bit_cast<uint32_t>(x) << 1 >> 1); }

// For operands of moderate size. On a GPU, correct rounding would cost a branch and a call.
HPVAR_INLINE double quotient(double a, double b) { return a / b; }

HPVAR_INLINE float quotient(float a, float b) {
#ifdef __CUDACC__
    return __fdividef(a, b);
#else
    return a / b;
#endif
}

HPVAR_INLINE double square_root(double x) {
#ifdef __CUDACC__
    return sqrt(x);
#else
    return __builtin_sqrt(x);
#endif
}

HPVAR_INLINE float square_root(float x) {
#ifdef __CUDACC__
    return sqrtf(x);
#else
    return __builtin_sqrtf(x);
#endif
}

// atanh(s) / s as a series in s^2, for |s| < 0.172.
HPVAR_INLINE float atanh_ratio(float s2) { return horner(s2, 1.f / 7, 1.f / 5, 1.f / 3, 1.f); }

HPVAR_INLINE double atanh_ratio(double s2) {
    return horner(s2, 1. / 19, 1. / 17, 1. / 15, 1. / 13, 1. / 11, 1. / 9, 1. / 7, 1. / 5, 1. / 3,
                  1.);
}

// log(x), for x in the range of normal floats.
template <typename Real>
HPVAR_INLINE Real logarithm(Real x) {
    // x = m 2^k, with m between sqrt(1/2) and sqrt(2).
    const int32_t k = (bit_cast<int32_t>(float(x)) - 0x3F3504F3) >> 23;
    const Real m = x * Real(bit_cast<float>((127 - k) << 23));
    const Real s = quotient(m - 1, m + 1);
    return Real(k) * Real(0.6931471805599453) + (s + s) * atanh_ratio(s * s);
}

// exp(x) = 2^k exp(r). Adding a large constant rounds k, and leaves it in the low bits. The result
// is zero where it would underflow, and is held finite where it would overflow.
HPVAR_INLINE float exponential(float x) {
    const float held = smaller(larger(x, -87.f), 88.f);
    const float shifted = held * 1.44269504f + 12583039.f, k = shifted - 12583039.f;
    const float r = held - k * 0.693359375f + k * 2.12194440e-4f;
    const float series =
        horner(r, 1.f / 5040, 1.f / 720, 1.f / 120, 1.f / 24, 1.f / 6, .5f, 1.f, 1.f);
    return x < -87.f ? 0.f : series * bit_cast<float>(bit_cast<uint32_t>(shifted) << 23);
}

HPVAR_INLINE double exponential(double x) {
    const double held = smaller(larger(x, -708.), 709.);
    const double shifted = held * 1.4426950408889634 + 6755399441056767.,
                 k = shifted - 6755399441056767.;
    const double r = held - k * 0.6931471803691238 - k * 1.9082149292705877e-10;
    const double series =
        horner(r, 1. / 479001600, 1. / 39916800, 1. / 3628800, 1. / 362880, 1. / 40320, 1. / 5040,
               1. / 720, 1. / 120, 1. / 24, 1. / 6, .5, 1., 1.);
    return x < -708. ? 0. : series * bit_cast<double>(bit_cast<uint64_t>(shifted) << 52);
}

// Today's value of one unit that is due in `years`, at a continuous rate or yield.
template <typename Real>
HPVAR_INLINE Real discount_factor(Real rate, Real years) {
    return exponential(-rate * years);
}

// exp(x) - 1. In a double the difference has digits to spare.
HPVAR_INLINE double exponential_less_one(double x) { return exponential(x) - 1; }

HPVAR_INLINE float exponential_less_one(float x) {
    const float series = x * horner(x, 1.f / 120, 1.f / 24, 1.f / 6, .5f, 1.f);
    return magnitude(x) < 0.125f ? series : exponential(x) - 1;
}

// P(Z < x) for a standard normal Z, to 1.5e-7; tools/fit_special_functions.py prints the
// coefficients. It is exactly 0 or 1 beyond 5.5 deviations.
HPVAR_INLINE float normal_below(float x) {
    x = smaller(larger(x, -5.5f), 5.5f);
    const float top = horner(x * x, 2.2982556e-8f, 6.29437733e-6f, 0.000163738f, 0.00464628503f,
                             0.0333786505f, 0.398942275f);
    const float bottom = horner(x * x, 1.20000995e-6f, 7.18930263e-5f, 0.00185586653f,
                                0.0283695209f, 0.2503343f, 1.f);
    return smaller(larger(x * quotient(top, bottom) + .5f, 0.f), 1.f);
}

template <typename Real>
struct Fraction {
    Real top, bottom;
};

// P(Z > x) exp(x^2 / 2) for a standard normal Z and x >= 0. The relative error is 4.3e-16;
// tools/fit_special_functions.py prints the coefficients, but for the exact 1/2.
template <typename Real>
HPVAR_INLINE Fraction<Real> scaled_tail_fraction(Real x) {
    x = smaller(x, Real(sizeof(Real) == 8 ? 1e15 : 100));  // so that two bottoms' product is finite
    const auto at_x = [=](auto... coefficients) { return horner(x, Real(coefficients)...); };
    return {at_x(1.92862758820151436e-6, 0.0000491103055410568859, 0.000618093267714921135,
                 0.00495554779474361704, 0.0276322103712492975, 0.110621116269027211,
                 0.317699106246423473, 0.633178138736343372, 0.801437512010391389, 0.5),
            at_x(4.83435244381931176e-6, 0.000123101280444975436, 0.00155416441365924565,
                 0.0125448174986992233, 0.0708033411907555322, 0.289461530124972224,
                 0.862566969735501953, 1.84081480259816634, 2.68188528440474502,
                 2.40075958482358807, 1.0)};
}

template <typename Real>
HPVAR_INLINE Real scaled_tail(Real x) {
    const auto tail = scaled_tail_fraction(x);
    return quotient(tail.top, tail.bottom);
}

// P(Z > z), kept above zero.
HPVAR_INLINE float normal_above(float z) { return larger(normal_below(-z), 2e-8f); }

HPVAR_INLINE double normal_above(double z) {
    const double tail = scaled_tail(magnitude(z)) * exponential(-z * z / 2);
    return z > 0 ? tail : 1 - tail;
}

// -log P(Z > z), which turns a normal into a standard exponential. It keeps its digits in both
// tails.
template <typename Real>
HPVAR_INLINE Real surprise(Real z) {
    const Real scaled = scaled_tail(magnitude(z)), half_square = z * z / 2;
    const Real tail = scaled * exponential(-half_square), s = quotient(tail, 2 - tail);
    const Real by_logarithm = (z > 0 ? half_square : 0) - logarithm(z > 0 ? scaled : 1 - tail);
    return z < -1 ? (s + s) * atanh_ratio(s * s) : by_logarithm;
}

}  // namespace hpvar
