// The losses of shares, forwards, payments and Europeans, on rows of moves.
#pragma once

#include "factors.h"
#include "option.h"

namespace hpvar {

template <typename Real>
HPVAR_INLINE Real held_within(Real x, Real largest) {
    return smaller(larger(x, -largest), largest);
}

// `load(k, row)` sets a row to the k-th row of moves. This does too, but gives zeros for -1.
template <typename Real, typename Tile, typename Load>
HPVAR_INLINE void load_any(Tile& tile, Load load, int k, Real* row) {
    if (k >= 0) return load(k, row);
    tile.each([=](int i) { row[i] = 0; });
}

// Brings the rows `vol`, `rate` and `fx` up to date for a term.
template <typename Real, typename Tile, typename Load>
HPVAR_INLINE void load_further(Tile& tile, BookRows<Real, Tile::STRIDE> rows,
                               const FurtherTerm<Real>& term, Real largest, Load load) {
    Real *const vol = rows.vol(), *const rate = rows.rate(), *const second = rows.second();
    if (term.new_vol) {
        load_any(tile, load, term.vol_first, vol);
        tile.each([=](int i) { vol[i] = exponential(held_within(vol[i], largest)); });
        if (const Real weight = term.vol_weight; weight != 0) {
            load_any(tile, load, term.vol_second, second);
            tile.each([=](int i) {
                const Real other = exponential(held_within(second[i], largest));
                vol[i] = (1 - weight) * vol[i] + weight * other;
            });
        }
    }
    if (term.new_rate) {
        load_any(tile, load, term.rate_first, rate);
        if (const Real weight = term.rate_weight; weight != 0) {
            load_any(tile, load, term.rate_second, second);
            tile.each([=](int i) { rate[i] += weight * (second[i] - rate[i]); });
        }
    }
    if (term.new_fx) load_any(tile, load, term.fx, rows.fx());
}

// Adds to `sum` the loss of a term for which only the asset moves.
template <typename Real, typename Tile>
HPVAR_INLINE void add_term(Tile& tile, BookRows<Real, Tile::STRIDE> rows,
                           const FormulaTerm<Real> term) {
    Real* const sum = rows.sum();
    const Real *const move = rows.move(), *const gain = rows.gain();
    if (term.sign == 0) return tile.each([=](int i) { sum[i] -= term.amount * gain[i]; });
    tile.update(sum, [=](int i) {
        const Real asset = term.ratio * gain[i] + term.ratio;
        const Real d2 = move[i] * term.d2_slope + term.d2_offset;
        const Real value = unit_option(term.sign, asset, d2, term.deviation);
        return sum[i] + term.amount * (term.today - value);
    });
}

// The same for any other, which has so many years left at the horizon.
template <typename Real, typename Tile>
HPVAR_INLINE void add_further_term(Tile& tile, BookRows<Real, Tile::STRIDE> rows,
                                   const FormulaTerm<Real> term, Real years, Real largest) {
    Real* const sum = rows.sum();
    const Real *const move = rows.move(), *const gain = rows.gain();
    const Real *const vol = rows.vol(), *const rate = rows.rate(), *const fx = rows.fx();
    const auto option = [=](int i, Real forward, Real log_forward) {
        const Real s = term.deviation * vol[i];
        return unit_option(term.sign, forward, quotient(log_forward, s) - s / 2, s);
    };
    // The log return of a unit of cash that is due then, in the currency of results.
    const auto bond = [=](int i) { return held_within(fx[i] - years * rate[i], largest); };
    if (term.further == VOL_ONLY) {
        tile.update(sum, [=](int i) {
            const Real forward = term.ratio * gain[i] + term.ratio;
            return sum[i] +
                   term.amount * (term.today - option(i, forward, move[i] + term.log_ratio));
        });
    } else if (term.sign != 0) {
        tile.each([=](int i) {
            const Real x = held_within(move[i] + years * rate[i], largest);
            const Real value = option(i, term.ratio * exponential(x), x + term.log_ratio);
            sum[i] += term.amount * (term.today - exponential(bond(i)) * value);
        });
    } else {
        if (term.amount != 0)
            tile.each([=](int i) {
                sum[i] -= term.amount * exponential_less_one(held_within(move[i] + fx[i], largest));
            });
        if (term.cash != 0)
            tile.each([=](int i) { sum[i] -= term.cash * exponential_less_one(bond(i)); });
    }
}

}  // namespace hpvar
