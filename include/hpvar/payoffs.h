// The discounted cash flows of a tile of paths. Only a few points of each path are held at a time.
#pragma once

#include "exercise.h"

namespace hpvar {

template <bool MAY_EXERCISE = true, typename Real, typename Tile>
HPVAR_INLINE void settle(Tile& tile, Rows<Real, Tile::STRIDE> rows, const PathPlan<Real>& plan,
                         const Scenario<Real>& scenario, int date) {
    Real *const cash = rows.cash(), *const mark = rows.mark, *const alive = rows.alive;
    const Real *const basket = rows.basket(), *const price = rows.work();
    const Real discount = discount_factor(scenario.rate, plan.times[date]);
    const bool last = date == plan.dates - 1;
    const Real sign = plan.sign, strike = plan.strike, floor = plan.floor, zero = 0;

    if (plan.payoff == TERMINAL) {
        tile.each([=](int i) { cash[i] = discount * larger(sign * (basket[i] - strike), floor); });
        const Real *const mean = rows.geometric(), control = larger(strike, zero);
        if (plan.average == ARITHMETIC && plan.exponents)
            tile.each(
                [=](int i) { cash[i] -= discount * larger(sign * (mean[i] - control), zero); });
    } else if (plan.payoff == LOOKBACK) {
        tile.each([=](int i) { mark[i] = larger(mark[i], price[i]); });
        if (last)
            tile.each(
                [=](int i) { cash[i] = discount * larger(sign * (basket[i] - mark[i]), zero); });
    } else if (plan.payoff == AUTOCALL) {
        const AutocallDate<Real> on = plan.autocall[date];
        tile.each([=](int i) {
            const Real performance = basket[i], called = performance >= on.call_barrier ? 1 : 0;
            mark[i] = performance < on.knock_in ? 1 : mark[i];
            cash[i] += alive[i] * discount *
                       (called + (performance >= on.coupon_barrier ? on.coupon : on.low_coupon));
            alive[i] *= 1 - called;
        });
        if (last)
            tile.each([=](int i) {
                cash[i] += alive[i] * discount * (1 - mark[i] * larger(1 - basket[i], zero));
            });
    } else if constexpr (MAY_EXERCISE) {
        const Real* const rule = plan.rules + date * plan.features;
        decide(tile, rows, plan, rule, [=](int i, Real payoff, bool exercise) {
            cash[i] += exercise ? alive[i] * discount * payoff : 0;
            alive[i] = exercise ? 0 : alive[i];
        });
    }
}

// Takes the plan's steps, and stores the sum of the tile's discounted cash.
template <typename Real, typename Tile>
HPVAR_INLINE void value_paths(Tile& tile, Rows<Real, Tile::STRIDE> rows, const PathPlan<Real>& plan,
                              const Scenario<Real>& scenario, double* sum) {
    Real *const cash = rows.cash(), *const mark = rows.mark, *const alive = rows.alive;
    const Real start = plan.mark;
    tile.each([=](int i) { cash[i] = 0, mark[i] = start, alive[i] = 1; });
    for (int f = 0; f < plan.factors; ++f) {
        Real* const origin = rows.motion(f);
        tile.each([=](int i) { origin[i] = 0; });
    }
    for (int s = 0; s < plan.step_count; ++s) {
        const MotionStep<Real> step = plan.steps[s];
        if (step.date < 0) {
            draw(tile, rows, plan.factors, step.point, step.left, step.right, step.left_weight,
                 step.right_weight, step.noise);
        } else {
            observe(tile, rows, plan, scenario, step.point, plan.times[step.date]);
            settle(tile, rows, plan, scenario, step.date);
        }
    }
    tile.store_sum(sum, cash);
}

}  // namespace hpvar
