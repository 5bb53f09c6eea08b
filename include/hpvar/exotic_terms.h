// The losses of Americans and barrier options, on rows of moves.
#pragma once

#include "terms.h"

namespace hpvar {

template <int LENGTH, typename Real, typename Tile>
HPVAR_INLINE void horner_step(Tile& tile, BookRows<Real, Tile::STRIDE> rows, PremiumStep step,
                              const Real* given) {
    Real c[LENGTH];  // a copy, which no store to a row can change
    HPVAR_UNROLL
    for (int k = 0; k < LENGTH; ++k) c[k] = given[k];
    Real* const into = rows.premium(step.into);
    const Real* const x = rows.premium(step.variable);
    const Real* const outer = rows.premium(step.outer < 0 ? step.into : step.outer);
    if (step.outer < 0) tile.each([=](int i) { into[i] = 0; });
    tile.update(into, [&](int i) {
        Real sum = c[0];
        HPVAR_UNROLL
        for (int k = 1; k < LENGTH; ++k) sum = sum * x[i] + c[k];
        return into[i] * outer[i] + sum;
    });
}

// Picks the loop that is unrolled for a step's length.
template <int BLOCKS = MOST_STEP_BLOCKS, typename Real, typename Tile>
HPVAR_INLINE void take_step(Tile& tile, BookRows<Real, Tile::STRIDE> rows, PremiumStep step,
                            const Real* coefficients) {
    if (step.blocks == BLOCKS)
        return horner_step<BLOCKS * STEP_BLOCK>(tile, rows, step, coefficients + step.first);
    if constexpr (BLOCKS > 1) take_step<BLOCKS - 1>(tile, rows, step, coefficients);
}

// Adds the loss of an American, given its values without early exercise in the row `sum`, whose
// own contents have been put `aside`.
template <typename Real, typename Tile>
HPVAR_INLINE void add_american(Tile& tile, BookRows<Real, Tile::STRIDE> rows,
                               const BookPlan<Real>& plan, const FormulaTerm<Real> term) {
    const AmericanTerm<Real> table = plan.americans[term.detail];
    const Real *const move = rows.move(), *const gain = rows.gain(), *const before = rows.aside();
    const Real *const vol = rows.vol(), *const rate = rows.rate(), *const fx = rows.fx();
    Real *const by_vol = rows.premium(BY_VOL), *const by_rate = rows.premium(BY_RATE);
    Real *const by_spot = rows.premium(BY_SPOT), *const width = rows.premium(INNER_SUM);
    const auto place = [](Real x, Real centre, Real scale) {
        return held_within(
            (logarithm(smaller(larger(x, Real(1e-30)), Real(1e30))) - centre) * scale, Real(1));
    };
    if (table.vol_scale != 0)
        tile.each([=](int i) { by_vol[i] = place(vol[i], table.vol_centre, table.vol_scale); });
    if (table.rate_scale != 0)
        tile.each([=](int i) {
            by_rate[i] = place(table.rate_level + table.rate_side * rate[i], table.rate_centre,
                               table.rate_scale);
        });

    HPVAR_ROLLED
    for (int s = table.steps[0]; s < table.steps[2]; ++s) {
        if (s == table.steps[1])
            tile.each([=](int i) {
                const Real beyond =
                    larger(-term.sign * (move[i] + table.log_spot) - by_spot[i], Real(0));
                const Real share = quotient(beyond, beyond + SPOT_BEND * width[i]);
                by_spot[i] = smaller(share * (2 + Real(2) * SPOT_BEND / SPOT_REACH) - 1, Real(1));
            });
        take_step(tile, rows, plan.premium_steps[s], plan.premium_coefficients);
    }

    Real* const sum = rows.sum();
    const Real *const premium = rows.premium(PREMIUM), largest = plan.largest_move;
    const auto added = [=](int i, Real currency) {
        const Real unit = currency * table.per_bond;
        const Real payoff = unit * term.sign * (table.spot * gain[i] + (table.spot - 1));
        const Real held = sum[i] + (by_spot[i] > -1 ? unit * larger(premium[i], Real(0)) : 0);
        return before[i] + term.amount * (term.today - larger(payoff, held));
    };
    if (term.further != RATE_OR_FX) return tile.each([=](int i) { sum[i] = added(i, 1); });
    tile.each([=](int i) { sum[i] = added(i, exponential(held_within(fx[i], largest))); });
}

// On a GPU it is a call, so that books without barriers do not pay for its registers.
#ifdef __CUDACC__
#define HPVAR_BARRIER HPVAR_APART
#else
#define HPVAR_BARRIER HPVAR_INLINE
#endif

// The value of a barrier option over its discounted strike, after moves of the price and the rate.
HPVAR_BARRIER double barrier_value(const BarrierTerm& b, double move, double extreme,
                                   double rate_move, double s) {
    const OptionTerms option{b.sign,    1,        b.years, b.dividend,
                             b.barrier, b.rebate, b.side,  b.knocks_in};
    const double spot = b.spot * exponential(move), rate = b.rate + rate_move;
    const bool touched = smaller(b.side * extreme, 0.) <= b.touch;
    return barrier_option(option, spot, spot * discount_factor(b.dividend, b.years),
                          discount_factor(rate, b.years), rate, larger(s, 1e-100), touched) *
           exponential(b.rate * b.years);
}

// Adds the loss of a barrier option, given the row `second` of its price's extremes.
template <typename Real, typename Tile>
HPVAR_INLINE void add_barrier(Tile& tile, BookRows<Real, Tile::STRIDE> rows,
                              const BookPlan<Real>& plan, const FormulaTerm<Real> term) {
    const Real *const move = rows.move(), *const extreme = rows.second(),
                      largest = plan.largest_move;
    Real *const vol = rows.premium(BY_VOL), *const rate = rows.premium(BY_RATE),
                *const fx = rows.aside(), *const sum = rows.sum();
    tile.each([=](int i) { vol[i] = 1, rate[i] = fx[i] = 0; });
    if (term.further != NOTHING_ELSE) tile.each([=](int i) { vol[i] = rows.vol()[i]; });
    if (term.further == RATE_OR_FX)
        tile.each(
            [=](int i) { rate[i] = rows.rate()[i], fx[i] = held_within(rows.fx()[i], largest); });
    HPVAR_IN_HAND(BarrierTerm) barrier = plan.barriers[term.detail];
    tile.each([&](int i) {
        const Real value =
            barrier_value(barrier, move[i], extreme[i], rate[i], term.deviation * vol[i]);
        sum[i] += term.amount * (term.today - exponential(fx[i]) * value);
    });
}

}  // namespace hpvar
