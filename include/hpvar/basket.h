// Lognormal prices on a tile of paths, and the few numbers that payoffs need from them.
//
// The code here and in payoffs.h serves any Tile that has:
//   each(f)          call f(i) for every path i of the tile
//   store_sum(p, r)  add up a row over the paths that count, in a fixed order, into *p
//   store_moments(p, terms, n, r)
//                    the same for the products of each of n rows with those up to itself, and then
//                    with the row r; it may overwrite those n rows, and one more
//   normals(row)     fill a row with the stream's next coordinate
//   STRIDE           the distance between rows of scratch, which hold one number for each path
#pragma once

#include "functions.h"
#include "rows.h"

namespace hpvar {

template <typename Real>
struct Scenario {
    Real rate, geometric;
    const Real *spot, *vol, *drift;
};

template <typename Real>
HPVAR_INLINE Scenario<Real> scenario_at(const PathScenarios<Real>& all, int64_t row, int assets) {
    const int64_t first = row * assets;
    return {all.rate[row], all.geometric[row], all.spot + first, all.vol + first,
            all.drift + first};
}

inline constexpr int KEPT_ROWS = 5, SPARE_ROWS = 5;

// The `kept` rows and the motions last from one date to the next. The `spare` rows may be shared
// with other tiles between dates. Both kinds are FewRows.
template <typename Real, int STRIDE>
struct Rows {
    static constexpr int STEP = FEW_STRIDE<STRIDE>;
    Real *kept, *spare, *motions;
    Real *mark, *alive;  // the running maximum, or 1 once a note has knocked in; and 1 or 0
    const Real* starts;  // null, or if each path has its own: log(price / the scenario's)

    HPVAR_METHOD const Real* start(int asset) const { return starts + asset * STRIDE; }
    HPVAR_METHOD Real* motion(int k) const { return motions + int64_t(k) * STRIDE; }
    HPVAR_METHOD Real* cash() const { return kept; }
    HPVAR_METHOD Real* basket() const { return kept + STEP; }
    HPVAR_METHOD Real* ranked(int k) const { return kept + (2 + k) * STEP; }  // k < 3
    HPVAR_METHOD Real* work() const { return spare; }
    HPVAR_METHOD Real* geometric() const { return spare + STEP; }
    HPVAR_METHOD Real* peak() const { return spare + 4 * STEP; }
};

// What lies behind Rows. PathPlan.rows counts its two kinds of scratch.
template <typename Real, int STRIDE>
struct PathMemory {
    FewRows<Real, KEPT_ROWS, STRIDE> kept;
    FewRows<Real, SPARE_ROWS, STRIDE> spare;
    Real* const motions;

    HPVAR_METHOD PathMemory(Real* kept_scratch, Real* spare_scratch)
        : kept(kept_scratch), spare(spare_scratch), motions(kept_scratch + KEPT_ROWS * STRIDE) {}

    HPVAR_METHOD Rows<Real, STRIDE> rows() { return rows(motions, nullptr); }

    HPVAR_METHOD Rows<Real, STRIDE> rows(Real* own_motions, const Real* starts) {
        return {kept.at, spare.at, own_motions, spare[2], spare[3], starts};
    }
};

// Sets a point of the Brownian motion, one row a factor, from two others and new normals.
template <typename Real, typename Tile>
HPVAR_INLINE void draw(Tile& tile, Rows<Real, Tile::STRIDE> rows, int factors, int out, int left,
                       int right, Real left_weight, Real right_weight, Real noise) {
    Real* const z = rows.work();
    for (int f = 0; f < factors; ++f) {
        Real* const w = rows.motion(out * factors + f);
        const Real *a = rows.motion(left * factors + f), *b = rows.motion(right * factors + f);
        tile.normals(z);
        tile.each([=](int i) { w[i] = left_weight * a[i] + right_weight * b[i] + noise * z[i]; });
    }
}

// Sets a row to the log of a price over the scenario's, before any noise. The geometric mean comes
// after the assets.
template <typename Real, typename Tile>
HPVAR_INLINE void begin(Tile& tile, Rows<Real, Tile::STRIDE> rows, int asset, Real drift, Real* x) {
    if (!rows.starts) return tile.each([=](int i) { x[i] = drift; });
    const Real* const start = rows.start(asset);
    tile.each([=](int i) { x[i] = start[i] + drift; });
}

// A geometric mean needs no price of its own: its logarithm is one sum over the factors.
template <typename Real, typename Tile>
HPVAR_INLINE void observe_geometric(Tile& tile, Rows<Real, Tile::STRIDE> rows,
                                    const PathPlan<Real>& plan, const Scenario<Real>& scenario,
                                    int point, Real time) {
    Real* const mean = rows.geometric();
    Real growth = 0;
    HPVAR_ROLLED
    for (int a = 0; a < plan.assets; ++a) growth += plan.exponents[a] * scenario.drift[a] * time;
    begin(tile, rows, plan.assets, growth, mean);
    for (int f = 0; f < plan.factors; ++f) {
        Real loading = 0;
        HPVAR_ROLLED
        for (int a = 0; a < plan.assets; ++a)
            loading +=
                plan.exponents[a] * scenario.vol[a] * plan.loadings[int64_t(a) * plan.factors + f];
        const Real* const w = rows.motion(point * plan.factors + f);
        tile.each([=](int i) { mean[i] += loading * w[i]; });
    }
    const Real base = scenario.geometric;
    tile.each([=](int i) { mean[i] = base * exponential(mean[i]); });
}

// Works out the prices at a point of the motion, an asset at a time. It leaves
//   basket     the number that the option is on
//   ranked     the three most extreme weighted prices, if the basket or the features need them
//   geometric  the geometric mean, if the plan has one
//   work       the price of the last asset, unless the basket is geometric
template <typename Real, typename Tile>
HPVAR_INLINE void observe(Tile& tile, Rows<Real, Tile::STRIDE> rows, const PathPlan<Real>& plan,
                          const Scenario<Real>& scenario, int point, Real time) {
    Real *const x = rows.work(), *const basket = rows.basket();
    Real *const first = rows.ranked(0), *const second = rows.ranked(1),
                *const third = rows.ranked(2);
    const bool extreme = plan.average == BEST || plan.average == WORST;
    const bool ranks = extreme || plan.features > 5;
    const Real order = plan.average == WORST ? -1 : 1;
    if (plan.exponents) observe_geometric(tile, rows, plan, scenario, point, time);
    if (plan.average == GEOMETRIC)
        return tile.each([=](int i) { basket[i] = rows.geometric()[i]; });
    tile.each([=](int i) { basket[i] = 0; });
    if (ranks) tile.each([=](int i) { first[i] = second[i] = third[i] = Real(-3e38); });

    for (int a = 0; a < plan.assets; ++a) {
        const Real drift = scenario.drift[a] * time, spot = scenario.spot[a];
        const Real weight = plan.weights[a];
        begin(tile, rows, a, drift, x);
        for (int f = 0; f < plan.factors; ++f) {
            const Real loading = scenario.vol[a] * plan.loadings[int64_t(a) * plan.factors + f];
            const Real* const w = rows.motion(point * plan.factors + f);
            if (loading != 0) tile.each([=](int i) { x[i] += loading * w[i]; });
        }
        tile.each([=](int i) {
            x[i] = spot * exponential(x[i]);
            basket[i] += weight * x[i];
        });
        if (ranks)
            tile.each([=](int i) {
                const Real value = order * weight * x[i];
                third[i] = larger(third[i], smaller(second[i], value));
                second[i] = larger(second[i], smaller(first[i], value));
                first[i] = larger(first[i], value);
            });
    }
    if (extreme)
        tile.each([=](int i) {
            basket[i] = order * first[i];
            first[i] = order * second[i];
            second[i] = order * third[i];
        });
}

}  // namespace hpvar
