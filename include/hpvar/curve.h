// Evaluates a piecewise cubic.
#pragma once

#include "common.h"

namespace hpvar {

// The search for an interval takes the same steps for every x: from this one, halving down to 1.
HPVAR_INLINE int64_t first_step(const Curve& curve) {
    int64_t step = 1;
    while (2 * step < curve.intervals) step *= 2;
    return step;
}

HPVAR_INLINE int64_t search(const Curve& curve, int64_t interval, int64_t step, double x) {
    const int64_t next = interval + step < curve.intervals ? interval + step : curve.intervals - 1;
    return curve.knots[next] <= x ? next : interval;
}

HPVAR_INLINE double cubic_at(const Curve& curve, int64_t interval, double x) {
    const double* c = curve.coefficients + interval;
    const int64_t n = curve.intervals;
    return horner(x - curve.knots[interval], c[0], c[n], c[2 * n], c[3 * n]);
}

}  // namespace hpvar
