// A piecewise cubic in SciPy's layout: coefficients[power from the highest][interval].
#pragma once

#include "common.h"

namespace hpvar {

struct Curve {
    const double* knots;
    const double* coefficients;
    int64_t intervals;

    // The search takes the same steps for every x: from this one, halving down to 1.
    HPVAR_METHOD int64_t first_step() const {
        int64_t step = 1;
        while (2 * step < intervals) step *= 2;
        return step;
    }

    HPVAR_METHOD int64_t search(int64_t interval, int64_t step, double x) const {
        const int64_t next = interval + step < intervals ? interval + step : intervals - 1;
        return knots[next] <= x ? next : interval;
    }

    HPVAR_METHOD double at(int64_t interval, double x) const {
        const double* c = coefficients + interval;
        return horner(x - knots[interval], c[0], c[intervals], c[2 * intervals], c[3 * intervals]);
    }
};

}  // namespace hpvar
