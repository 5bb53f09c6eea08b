// The discounted cash flows of a tile of paths. Only a few points of each path are held at a time.
#pragma once

#include "exercise.h"

namespace hpvar {

enum Product { TERMINAL, LOOKBACK, AUTOCALL, EXERCISE };

// `mark` is the running maximum, or 1 once a note has knocked in; `alive` is 1 or 0.
template <bool MAY_EXERCISE = true, typename Real, typename Tile>
HPVAR_INLINE void settle(Tile& tile, Rows<Real, Tile::STRIDE> rows, const PathPlan& plan,
                         const Scenario& scenario, const double* terms, bool last) {
    Real *const cash = rows.cash(), *const mark = rows.other(0), *const alive = rows.other(1);
    const Real *const basket = rows.basket(), *const price = rows.work();
    const Real discount = exponential(-scenario.rate * terms[0]);
    const Real sign = plan.sign, strike = plan.strike, floor = plan.floor, zero = 0;

    if (plan.product == TERMINAL) {
        tile.each([=](int i) { cash[i] = discount * larger(sign * (basket[i] - strike), floor); });
        const Real *const mean = rows.geometric(), control = larger(strike, zero);
        if (plan.average == ARITHMETIC && plan.has_mean)
            tile.each(
                [=](int i) { cash[i] -= discount * larger(sign * (mean[i] - control), zero); });
    } else if (plan.product == LOOKBACK) {
        tile.each([=](int i) { mark[i] = larger(mark[i], price[i]); });
        if (last)
            tile.each(
                [=](int i) { cash[i] = discount * larger(sign * (basket[i] - mark[i]), zero); });
    } else if (plan.product == AUTOCALL) {
        const Real coupon = terms[1], low_coupon = terms[2], coupon_barrier = terms[3];
        const Real call_barrier = terms[4], knock_in = terms[5];
        tile.each([=](int i) {
            const Real performance = basket[i], called = performance >= call_barrier ? 1 : 0;
            mark[i] = performance < knock_in ? 1 : mark[i];
            cash[i] += alive[i] * discount *
                       (called + (performance >= coupon_barrier ? coupon : low_coupon));
            alive[i] *= 1 - called;
        });
        if (last)
            tile.each([=](int i) {
                cash[i] += alive[i] * discount * (1 - mark[i] * larger(1 - basket[i], zero));
            });
    } else if constexpr (MAY_EXERCISE) {
        decide(tile, rows, plan, terms + 1, [=](int i, Real payoff, bool exercise) {
            cash[i] += exercise ? alive[i] * discount * payoff : 0;
            alive[i] = exercise ? 0 : alive[i];
        });
    }
}

// Runs the plan's program, and stores the sum of the tile's discounted cash.
template <typename Real, typename Tile>
HPVAR_INLINE void value_paths(Tile& tile, Rows<Real, Tile::STRIDE> rows, const PathPlan& plan,
                              const Scenario& scenario, double* sum) {
    Real *const cash = rows.cash(), *const mark = rows.other(0), *const alive = rows.other(1);
    const Real start = plan.mark;
    tile.each([=](int i) { cash[i] = 0, mark[i] = start, alive[i] = 1; });
    for (int f = 0; f < plan.factors; ++f) {
        Real* const origin = rows.motion(f);
        tile.each([=](int i) { origin[i] = 0; });
    }
    for (int step = 0; step < plan.steps; ++step) {
        const double* const p = plan.program + 7 * step;
        const int point = p[0], date = p[6];
        if (date < 0) {
            draw<Real>(tile, rows, plan.factors, point, p[1], p[2], p[3], p[4], p[5]);
        } else {
            const double* const terms = plan.terms + date * (1 + MOST_FEATURES);
            observe(tile, rows, plan, scenario, point, terms[0]);
            settle(tile, rows, plan, scenario, terms, date == plan.dates - 1);
        }
    }
    tile.store_sum(sum, [=](int i) { return double(cash[i]); });
}

}  // namespace hpvar
