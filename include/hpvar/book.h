// From normals to correlated moves, and on to the losses of the positions with formulas.
#pragma once

#include "option.h"
#include "student.h"
#include "trials.h"

namespace hpvar {

// scratch_rows in hpvar/_compute/inputs/factors.py counts these.
template <typename Real, int STRIDE>
struct BookRows {
    Real* at;

    HPVAR_METHOD Real* move() const { return at; }
    HPVAR_METHOD Real* gain() const { return at + STRIDE; }
    HPVAR_METHOD Real* sum() const { return at + 2 * STRIDE; }
    HPVAR_METHOD Real* along() const { return at + 3 * STRIDE; }
    HPVAR_METHOD Real* scale() const { return at + 4 * STRIDE; }
    HPVAR_METHOD Real* vol() const { return at + 5 * STRIDE; }  // over today's
    HPVAR_METHOD Real* rate() const { return at + 6 * STRIDE; }
    HPVAR_METHOD Real* fx() const { return at + 7 * STRIDE; }
    HPVAR_METHOD Real* second() const { return at + 8 * STRIDE; }
    HPVAR_METHOD Real* other(int k) const { return at + int64_t(9 + k) * STRIDE; }
};

// Leaves the normals in the first rows of `other`, and their correlated sums after them.
template <typename Real, typename Tile>
HPVAR_INLINE void draw_factors(Tile& tile, BookRows<Real, Tile::STRIDE> rows,
                               const FactorDistribution<Real>& factors) {
    Real *const along = rows.along(), *const scale = rows.scale();
    const Real* const student = factors.student;
    tile.each([=](int i) { along[i] = 0, scale[i] = 1; });
    for (int k = 0; k < factors.rank + (student != nullptr); ++k) {
        Real* const z = k < factors.rank ? rows.other(k) : scale;
        tile.normals(z);
        const Real weight = k < factors.rank ? factors.reflector[k] : 0;
        tile.each([=](int i) { along[i] += weight * z[i]; });
    }
    if (student) tile.each([=](int i) { scale[i] = student_scale(student, scale[i]); });

    const int panels = (factors.count + PANEL - 1) / PANEL;
    Real *const sums = rows.other(factors.rank), *const spare =
                                                     rows.other(factors.rank + panels * PANEL);
    const Real* group = factors.panels;
    for (int first = 0; first < panels; first += factors.group) {
        const int stop = smaller(first + factors.group, panels);
        tile.strips(rows.other(0), factors.rank, spare, [&](int strip, const Real* z) {
            const Real* loadings = group;
            for (int p = first; p < stop; ++p) {
                const NormalRange range = factors.ranges[p];
                Real* const out = sums + int64_t(p) * PANEL * Tile::STRIDE + strip;
                tile.correlate(loadings, z, range.first, range.count, out);
                loadings += int64_t(range.count) * PANEL;
            }
        });
        for (int p = first; p < stop; ++p) group += int64_t(factors.ranges[p].count) * PANEL;
    }
    for (int factor = 0; factors.has_specific && factor < factors.count; ++factor) {
        const FactorMove<Real> m = factors.moves[factor];
        Real *const z = rows.second(), *const own = sums + int64_t(m.slot) * Tile::STRIDE;
        tile.normals(z);
        tile.each([=](int i) { own[i] += m.specific * z[i]; });
    }
}

// Sets a row, by default `move`, to the moves of one factor, after draw_factors.
template <typename Real, typename Tile>
HPVAR_INLINE void load_drawn(Tile& tile, BookRows<Real, Tile::STRIDE> rows,
                             const FactorDistribution<Real>& factors, int factor,
                             Real* into = nullptr) {
    const FactorMove<Real> m = factors.moves[factor];
    Real* const move = into ? into : rows.move();
    const Real *const sums = rows.other(factors.rank + m.slot), *const along = rows.along(),
                      *const scale = rows.scale();
    tile.each([=](int i) {
        move[i] = m.mean + scale[i] * (m.offset + sums[i] + m.reflection * along[i]);
    });
}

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

// Adds the loss of a term for which only the asset moves.
template <typename Real, typename Tile>
HPVAR_INLINE void add_term(Tile& tile, BookRows<Real, Tile::STRIDE> rows,
                           const FormulaTerm<Real> term) {
    Real *const move = rows.move(), *const gain = rows.gain(), *const sum = rows.sum();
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
    Real *const move = rows.move(), *const gain = rows.gain(), *const sum = rows.sum();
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

template <typename Real, typename Tile, typename Load>
HPVAR_INLINE void revalue(Tile& tile, BookRows<Real, Tile::STRIDE> rows, const BookPlan<Real>& plan,
                          Columns columns, Load load) {
    Real *const move = rows.move(), *const gain = rows.gain(), *const sum = rows.sum();
    const Real largest = plan.largest_move;
    tile.each([=](int i) { sum[i] = 0; });
    for (int t = 0; t < plan.term_count; ++t) {
        const FormulaTerm<Real> term = plan.terms[t];  // a copy, which no store to a row can change
        if (t == 0 || term.asset != plan.terms[t - 1].asset) {
            load_any(tile, load, term.asset, move);
            tile.each([=](int i) {
                move[i] = held_within(move[i], largest);
                gain[i] = exponential_less_one(move[i]);
            });
        }
        if (term.further == NOTHING_ELSE) {
            add_term(tile, rows, term);
        } else {
            load_further(tile, rows, plan.further[t], largest, load);
            add_further_term(tile, rows, term, plan.further[t].years, largest);
        }
        if (term.flush == CARRY_ON) continue;
        double* const out = columns.out + term.row * columns.stride;
        const double constant = term.constant, scale = term.scale;
        if (term.flush == SET_ROW)
            tile.wanted([=](int i, int64_t column) { out[column] = constant + scale * sum[i]; });
        else
            tile.wanted([=](int i, int64_t column) { out[column] += scale * sum[i]; });
        tile.each([=](int i) { sum[i] = 0; });
    }
}

// Writes the losses, or with no terms the `count` rows of moves themselves.
template <typename Real, typename Tile, typename Load>
HPVAR_INLINE void write_book(Tile& tile, BookRows<Real, Tile::STRIDE> rows,
                             const BookPlan<Real>& plan, Columns columns, int count, Load load) {
    if (plan.term_count) return revalue(tile, rows, plan, columns, load);
    for (int k = 0; k < count; ++k) {
        load(k, rows.move());
        double* const out = columns.out + k * columns.stride;
        tile.wanted([=](int i, int64_t column) { out[column] = rows.move()[i]; });
    }
}

template <typename Real, typename Tile>
HPVAR_INLINE void run_trials(Tile& tile, Real* scratch, const BookPlan<Real>& plan,
                             Columns columns) {
    const BookRows<Real, Tile::STRIDE> rows{scratch};
    if (plan.factors.count) draw_factors(tile, rows, plan.factors);
    write_book(tile, rows, plan, columns, plan.factors.count, [&](int factor, Real* row) {
        if (plan.factors.count) return load_drawn(tile, rows, plan.factors, factor, row);
        const double* const given = columns.given + factor * columns.stride;
        tile.wanted([=](int i, int64_t column) { row[i] = given[column]; });
    });
}

}  // namespace hpvar
