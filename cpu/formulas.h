// Formulas over at most TILE scenarios.
#pragma once

#include "kernels.h"

namespace hpvar {
namespace {

// `vol` and `rate` each have one entry for all scenarios, unless they vary.
void option_values(const Option& option, int count, const double* spot, const double* vol,
                   bool vol_varies, const double* rate, bool rate_varies, double* __restrict out) {
    const Option o = option;
    const double carry = exponential(-o.dividend * o.years), root_years = square_root(o.years);
    alignas(64) double s[TILE], rates[TILE], discount[TILE];
    const auto fill = [count](double* row, const double* source, bool varies, auto f) {
        const double first = f(source[0]);
        if (varies) {
#pragma omp simd
            for (int i = 0; i < count; ++i) row[i] = f(source[i]);
        } else {
            for (int i = 0; i < count; ++i) row[i] = first;
        }
    };
    fill(s, vol, vol_varies, [=](double v) { return deviation(v, root_years); });
    fill(discount, rate, rate_varies, [=](double r) { return exponential(-r * o.years); });

    if (o.side == 0) {
#pragma omp simd
        for (int i = 0; i < count; ++i)
            out[i] = european(o.sign, spot[i] * carry, o.strike * discount[i], s[i]);
        return;
    }
    fill(rates, rate, rate_varies, [](double r) { return r; });
#pragma omp simd
    for (int i = 0; i < count; ++i)
        out[i] = barrier_option(o, spot[i], spot[i] * carry, discount[i], rates[i], s[i]);
}

void interpolate(const Curve& given, int count, const double* x, double* __restrict out) {
    const Curve curve = given;
    alignas(64) int64_t interval[TILE] = {};
    for (int64_t step = curve.first_step(); step; step /= 2) {
#pragma omp simd
        for (int i = 0; i < count; ++i) interval[i] = curve.search(interval[i], step, x[i]);
    }
#pragma omp simd
    for (int i = 0; i < count; ++i) out[i] = curve.at(interval[i], x[i]);
}

}  // namespace
}  // namespace hpvar
