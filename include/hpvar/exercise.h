// Early exercise by regression: the rule, and one backward step of fitting it.
#pragma once

#include "basket.h"

namespace hpvar {

template <int N>
struct Count {
    static constexpr int value = N;
};

// Calls f with the number of features as a constant.
template <typename F>
HPVAR_INLINE void with_features(int features, F f) {
    features == 5 ? f(Count<5>()) : features == 11 ? f(Count<11>()) : f(Count<16>());
}

// The payoff, and monomials in the basket and the next two ranked prices, centred and scaled.
template <typename Real>
struct Features {
    const Real *basket, *second, *third;
    Real sign, strike, scale, centre0, centre1, centre2;

    template <int STRIDE>
    HPVAR_METHOD Features(Rows<Real, STRIDE> rows, const PathPlan<Real>& plan)
        : basket(rows.basket()),
          second(rows.ranked(0)),
          third(rows.ranked(1)),
          sign(plan.sign),
          strike(plan.strike),
          scale(plan.feature_scale),
          centre0(plan.centres[0]),
          centre1(plan.centres[1]),
          centre2(plan.centres[2]) {}

    HPVAR_METHOD Real payoff(int i) const { return sign * (basket[i] - strike); }

    // Calls visit(k, feature k of path i), in the order of MONOMIALS in inputs/paths.py.
    template <int N, typename Visit>
    HPVAR_METHOD void each(int i, Visit visit) const {
        const Real x = (basket[i] - centre0) * scale;
        visit(0, Real(1)), visit(1, x), visit(2, x * x), visit(3, x * x * x),
            visit(4, x * x * x * x);
        if (N == 5) return;
        const Real y = (second[i] - centre1) * scale;
        visit(5, y), visit(6, y * y), visit(7, x * y);
        visit(8, y * y * y), visit(9, x * x * y), visit(10, x * y * y);
        if (N == 11) return;
        const Real z = (third[i] - centre2) * scale;
        visit(11, z), visit(12, z * z), visit(13, x * z), visit(14, y * z), visit(15, x * y * z);
    }
};

// Calls act(i, payoff, exercise) for every path. The holder exercises where the payoff is positive
// and no less than the rule's estimate of holding on.
template <typename Real, typename Tile, typename Act>
HPVAR_INLINE void decide(Tile& tile, Rows<Real, Tile::STRIDE> rows, const PathPlan<Real>& plan,
                         const Real* rule, Act act) {
    const Features<Real> features(rows, plan);
    Real* const holding = rows.work();
    with_features(plan.features, [&](auto count) {
        constexpr int N = decltype(count)::value;
        Real coefficients[N];
        HPVAR_UNROLL
        for (int k = 0; k < N; ++k) coefficients[k] = rule[k];
        tile.each([=](int i) {
            holding[i] = 0;
            features.template each<N>(
                i, [=](int k, Real value) { holding[i] += coefficients[k] * value; });
        });
    });
    tile.each([=](int i) {
        const Real payoff = features.payoff(i);
        act(i, payoff, (payoff > 0) & (payoff >= holding[i]));
    });
}

HPVAR_INLINE int moment_count(int features) { return features * (features + 3) / 2; }

// Settles exercise at the date just left, steps back, and writes the sums for a regression of
// discounted cash on the features of the paths in the money: for each feature, its products with
// those up to itself, and then with cash. The kept rows start as zeros.
template <typename Real, typename Tile>
HPVAR_INLINE void step_back(Tile& tile, Rows<Real, Tile::STRIDE> rows, const PathPlan<Real>& plan,
                            const Scenario<Real>& scenario, const BackwardStep<Real>& step,
                            double* moments) {
    Real* const cash = rows.cash();
    const Real discount = step.discount;
    decide(tile, rows, plan, step.rule, [=](int i, Real payoff, bool exercise) {
        cash[i] = exercise ? discount * payoff : cash[i];
    });
    draw<Real>(tile, rows, plan.factors, 0, 0, 0, step.carry, 0, step.noise);
    observe(tile, rows, plan, scenario, 0, step.time);

    const Features<Real> features(rows, plan);
    Real* const terms = near_rows<MOST_FEATURES + 1, Tile::STRIDE>(rows.mark);
    with_features(plan.features, [&](auto count) {
        tile.each([=](int i) {
            const bool paying = features.payoff(i) > 0;
            features.template each<decltype(count)::value>(
                i, [=](int k, Real value) { terms[k * Tile::STRIDE + i] = paying ? value : 0; });
        });
    });
    tile.store_moments(moments, terms, plan.features, cash);
}

}  // namespace hpvar
