// From normals to correlated log returns, and on to the losses of shares, forwards and Europeans.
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
    HPVAR_METHOD Real* other(int k) const { return at + int64_t(5 + k) * STRIDE; }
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
    tile.strips(rows.other(0), factors.rank, spare, [&](int strip, const Real* z) {
        const Real* loadings = factors.panels;
        for (int p = 0; p < panels; ++p) {
            const NormalRange range = factors.ranges[p];
            Real* const out = sums + int64_t(p) * PANEL * Tile::STRIDE + strip;
            tile.correlate(loadings, z, range.first, range.count, out);
            loadings += int64_t(range.count) * PANEL;
        }
    });
}

// Sets the row `move` to the moves of one factor, after draw_factors.
template <typename Real, typename Tile>
HPVAR_INLINE void load_drawn(Tile& tile, BookRows<Real, Tile::STRIDE> rows,
                             const FactorDistribution<Real>& factors, int factor) {
    const FactorMove<Real> m = factors.moves[factor];
    Real* const move = rows.move();
    const Real *const sums = rows.other(factors.rank + m.slot), *const along = rows.along(),
                      *const scale = rows.scale();
    tile.each([=](int i) {
        move[i] = m.mean + scale[i] * (m.offset + sums[i] + m.reflection * along[i]);
    });
}

// `load(k)` sets the row `move` to the k-th row of moves.
template <typename Real, typename Tile, typename Load>
HPVAR_INLINE void revalue(Tile& tile, BookRows<Real, Tile::STRIDE> rows, const BookPlan<Real>& plan,
                          Columns columns, Load load) {
    Real *const move = rows.move(), *const gain = rows.gain(), *const sum = rows.sum();
    const Real largest = plan.largest_move;
    tile.each([=](int i) { sum[i] = 0; });
    for (int t = 0; t < plan.term_count; ++t) {
        const FormulaTerm<Real> term = plan.terms[t];  // a copy, which no store to a row can change
        if (t == 0 || term.asset != plan.terms[t - 1].asset) {
            load(term.asset);
            tile.each([=](int i) {
                move[i] = smaller(larger(move[i], -largest), largest);
                gain[i] = exponential_less_one(move[i]);
            });
        }
        if (term.sign == 0) {
            tile.each([=](int i) { sum[i] -= term.amount * gain[i]; });
        } else {
            tile.update(sum, [=](int i) {
                const Real asset = term.ratio * gain[i] + term.ratio;
                const Real d2 = move[i] * term.d2_slope + term.d2_offset;
                const Real value = unit_option(term.sign, asset, d2, term.deviation);
                return sum[i] + term.amount * (term.today - value);
            });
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
        load(k);
        double* const out = columns.out + k * columns.stride;
        tile.wanted([=](int i, int64_t column) { out[column] = rows.move()[i]; });
    }
}

template <typename Real, typename Tile>
HPVAR_INLINE void run_trials(Tile& tile, Real* scratch, const BookPlan<Real>& plan,
                             Columns columns) {
    const BookRows<Real, Tile::STRIDE> rows{scratch};
    if (plan.factors.count) draw_factors(tile, rows, plan.factors);
    write_book(tile, rows, plan, columns, plan.factors.count, [&](int factor) {
        if (plan.factors.count) return load_drawn(tile, rows, plan.factors, factor);
        const double* const given = columns.given + factor * columns.stride;
        tile.wanted([=](int i, int64_t column) { rows.move()[i] = given[column]; });
    });
}

}  // namespace hpvar
