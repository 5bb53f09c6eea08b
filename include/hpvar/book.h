// From normals to correlated moves, and on to the losses of the positions with formulas.
#pragma once

#include "exotic_terms.h"

namespace hpvar {

template <typename Real, typename Tile, typename Load>
HPVAR_INLINE void revalue(Tile& tile, BookRows<Real, Tile::STRIDE> rows, const BookPlan<Real>& plan,
                          Columns columns, Load load) {
    Real *const move = rows.move(), *const gain = rows.gain(), *const sum = rows.sum();
    const Real largest = plan.largest_move;
    tile.each([=](int i) { sum[i] = 0; });
    // A table's variable that does not move is never set, but is still multiplied by zero.
    for (int k = 0; plan.americans && k <= PREMIUM; ++k)
        tile.each([=](int i) { rows.premium(k)[i] = 0; });
    for (int t = 0; t < plan.term_count; ++t) {
        const FormulaTerm<Real> term = plan.terms[t];  // a copy, which no store to a row can change
        if (t == 0 || term.asset != plan.terms[t - 1].asset) {
            load_any(tile, load, term.asset, move);
            tile.each([=](int i) {
                move[i] = held_within(move[i], largest);
                gain[i] = exponential_less_one(move[i]);
            });
        }
        if (term.further != NOTHING_ELSE) load_further(tile, rows, plan.further[t], largest, load);
        if (term.style == BARRIER) {
            load(plan.barriers[term.detail].extreme, rows.second());
            add_barrier(tile, rows, plan, term);
        } else {
            // An American starts from the European's value: the loss of a short one that cost
            // nothing.
            FormulaTerm<Real> plain = term;
            if (term.style == AMERICAN) {
                plain.amount = -1, plain.today = 0;
                tile.each([=](int i) { rows.aside()[i] = sum[i], sum[i] = 0; });
            }
            if (term.further == NOTHING_ELSE)
                add_term(tile, rows, plain);
            else
                add_further_term(tile, rows, plain, plan.further[t].years, largest);
            if (term.style == AMERICAN) add_american(tile, rows, plan, term);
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
    typename BookRows<Real, Tile::STRIDE>::Few few(scratch);
    const BookRows<Real, Tile::STRIDE> rows{scratch, few.at};
    if (plan.factors.count) draw_factors(tile, rows, plan.factors);
    write_book(tile, rows, plan, columns, plan.factors.count, [&](int factor, Real* row) {
        if (plan.factors.count) return load_drawn(tile, rows, plan.factors, factor, row);
        const double* const given = columns.given + factor * columns.given_stride;
        tile.wanted([=](int i, int64_t column) { row[i] = given[column]; });
    });
}

}  // namespace hpvar
