// The log returns on the way to a scenario's end, and their extremes, by Brownian bridge.
#pragma once

#include "book.h"

namespace hpvar {

// BridgePlan.rows in hpvar/_compute/inputs/bridge.py counts these.
template <typename Real, int STRIDE>
struct BridgeRows {
    using Few = typename BookRows<Real, STRIDE>::Few;
    BookRows<Real, STRIDE> ends, draws;
    Real *states, *befores, *points;

    HPVAR_METHOD BridgeRows(Real* scratch, const BridgePlan<Real>& plan, Few& of_ends,
                            Few& of_draws)
        : ends{scratch, of_ends.at},
          draws{row(scratch, plan.book_rows), of_draws.at},
          states(row(draws.at, plan.draw_rows)),
          befores(row(states, plan.asset_count + plan.extreme_count)),
          points(row(befores, plan.extreme_count)) {}

    static HPVAR_METHOD Real* row(Real* first, int64_t k) { return first + k * STRIDE; }
    HPVAR_METHOD Real* state(int k) const { return row(states, k); }
    HPVAR_METHOD Real* before(int extreme) const { return row(befores, extreme); }
    HPVAR_METHOD Real* point(int k) const { return row(points, k); }
};

template <typename Real, typename Tile>
HPVAR_INLINE void copy_row(Tile& tile, const Real* from, Real* to) {
    tile.each([=](int i) { to[i] = from[i]; });
}

// Takes each asset one step towards its end.
template <typename Real, typename Tile>
HPVAR_INLINE void advance(Tile& tile, BridgeRows<Real, Tile::STRIDE> rows,
                          const BridgePlan<Real>& plan, const BridgeStep<Real>& step) {
    Real *const end = rows.ends.move(), *const noise = rows.draws.move();
    const Real *const scale = rows.ends.scale(), pull = step.pull, spread = step.spread;
    if (step.noise.count) draw_factors(tile, rows.draws, step.noise);
    for (int a = 0; a < plan.asset_count; ++a) {
        Real* const now = rows.state(a);
        load_drawn(tile, rows.ends, plan.book.factors, plan.assets[a], end);
        tile.each([=](int i) { now[i] += pull * (end[i] - now[i]); });
        if (!step.noise.count) continue;
        load_drawn(tile, rows.draws, step.noise, a, noise);
        tile.each([=](int i) { now[i] += spread * scale[i] * noise[i]; });
    }
}

// Draws how far each path strays beyond the two ends of the step just taken. A bridge from a to b
// with a variance of v falls below m with the probability exp(-2 (a - m) (b - m) / v).
template <typename Real, typename Tile>
HPVAR_INLINE void stray(Tile& tile, BridgeRows<Real, Tile::STRIDE> rows,
                        const BridgePlan<Real>& plan, const BridgeStep<Real>& step) {
    Real *const z = rows.draws.move(), *const scale = rows.ends.scale();
    draw_factors(tile, rows.draws, step.strays);
    for (int e = 0; e < plan.extreme_count; ++e) {
        const BridgeExtreme<Real> extreme = plan.extremes[e];
        const Real side = extreme.side, variance = extreme.variance * step.length;
        const Real *const a = rows.before(e), *const b = rows.state(extreme.asset);
        Real* const furthest = rows.state(plan.asset_count + e);
        load_drawn(tile, rows.draws, step.strays, extreme.stray, z);
        tile.each([=](int i) {
            const Real gap = b[i] - a[i], own = variance * scale[i] * scale[i];
            const Real reach = square_root(gap * gap + 2 * own * surprise(-side * z[i]));
            furthest[i] = side * smaller(side * furthest[i], (side * (a[i] + b[i]) - reach) / 2);
        });
    }
}

template <typename Real, typename Tile>
HPVAR_INLINE void run_trials(Tile& tile, Real* scratch, const BridgePlan<Real>& plan,
                             Columns columns) {
    using AllRows = BridgeRows<Real, Tile::STRIDE>;
    typename AllRows::Few of_ends(scratch), of_draws(AllRows::row(scratch, plan.book_rows));
    const AllRows rows(scratch, plan, of_ends, of_draws);
    draw_factors(tile, rows.ends, plan.book.factors);
    for (int k = 0; k < plan.asset_count + plan.extreme_count; ++k)
        tile.each([=](int i) { rows.state(k)[i] = 0; });

    const BridgePoint* point = plan.points;
    for (int s = 0; s < plan.step_count; ++s) {
        const BridgeStep<Real>& step = plan.steps[s];
        for (int e = 0; e < plan.extreme_count; ++e)
            copy_row(tile, rows.state(plan.extremes[e].asset), rows.before(e));
        advance(tile, rows, plan, step);
        if (step.strays.count) stray(tile, rows, plan, step);
        for (int k = 0; k < step.point_count; ++k, ++point)
            copy_row(tile, rows.state(point->state), rows.point(point->point));
    }

    const int factors = plan.book.factors.count;
    write_book(tile, rows.ends, plan.book, columns, factors + plan.point_count,
               [&](int k, Real* row) {
                   if (k < factors) return load_drawn(tile, rows.ends, plan.book.factors, k, row);
                   copy_row(tile, rows.point(k - factors), row);
               });
}

}  // namespace hpvar
