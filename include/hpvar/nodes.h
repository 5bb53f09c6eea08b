// Values a contract at the nodes of outer paths, by inner paths. A tile's lanes are nodes, so that
// every sum over inner paths, and every regression, stays within one lane.
// hpvar/_compute/inputs/nodes.py has the same in NumPy.
//
// `draws(k)` makes the Tile (of basket.h) for the nodes' replicate k. A Tile here also has
//   each_group(f)  call f(i) for the first lane of each group of GROUP lanes
#pragma once

#include "payoffs.h"
#include "solve.h"

namespace hpvar {

// A node's regression is a cubic in the payoff, so its matrix holds only seven sums of powers.
constexpr int NODE_POWERS = 2 * NODE_TERMS - 1;
constexpr int NODE_SPARE_ROWS = 4 + NODE_POWERS + 2 * NODE_TERMS;

// How many nodes from this one on are wanted, in its run.
template <typename Real>
HPVAR_INLINE int wanted_from(const NodeStates<Real>& nodes, int64_t node) {
    return nodes.wanted[node / NODE_RUN] - int(node % NODE_RUN);
}

// The trial at which a node's replicate k begins. Each run has 2^24 replicates of its own.
template <typename Real>
HPVAR_INLINE int64_t replicate_origin(const NodePlan<Real>& job, int64_t node, int k) {
    return (((job.first_node + node) / NODE_RUN << 24) + k) * NODE_RUN + node % NODE_RUN;
}

// Runs one inner path from each node. Until its last date a lookback needs only the asset with the
// maximum, which loads on the first factor alone, and only the logarithm of its price.
template <typename Real, typename Tile>
HPVAR_INLINE void follow(Tile& tile, Rows<Real, Tile::STRIDE> rows, const NodePlan<Real>& job,
                         const Real* marks) {
    const PathPlan<Real>& plan = job.paths;
    const Scenario<Real> today = scenario_at(job.today, 0, plan.assets);
    Real *const cash = rows.cash(), *const mark = rows.other(0), *const alive = rows.other(1);
    Real *const peak = rows.other(2), *const z = rows.work(), *const lead = rows.motion(0);
    const int last = plan.assets - 1, quiet = plan.payoff == LOOKBACK ? plan.dates - 1 : 0;
    const Real vol = today.vol[last] * plan.loadings[last * plan.factors];
    tile.each([=](int i) { cash[i] = lead[i] = 0, mark[i] = marks[i], alive[i] = 1; });
    if (quiet) tile.each([=](int i) { peak[i] = -80; });  // as good as a price of zero

    for (int date = 0; date < plan.dates; ++date) {
        const Real time = plan.times[date], noise = job.steps[date].noise;
        const Real drift = today.drift[last] * time;
        if (date < quiet) {
            tile.normals(z);
            tile.each([=](int i) {
                lead[i] += noise * z[i];
                peak[i] = larger(peak[i], drift + vol * lead[i]);
            });
            continue;
        }
        for (int f = 0; f < plan.factors; ++f) {
            Real* const w = rows.motion(f);
            const bool fresh = f && date == quiet;
            const Real carry = fresh ? 0 : 1, step = fresh ? square_root(time) : noise;
            tile.normals(z);
            tile.each([=](int i) { w[i] = carry * w[i] + step * z[i]; });
        }
        if (quiet) {
            const Real spot = today.spot[last], *const start = rows.start(last);
            tile.each(
                [=](int i) { mark[i] = larger(mark[i], spot * exponential(start[i] + peak[i])); });
        }
        observe(tile, rows, plan, today, 0, time);
        settle<false>(tile, rows, plan, today, date);
    }
}

// Turns one group's sums into its rule. A node with too few paths in the money holds on.
template <typename Real, int WIDTH, int STRIDE>
HPVAR_APART void fit_rules(const Real* sums, Real* rule, int solver) {
    using Group = Systems<Real, WIDTH>;
    Real memory[((3 * NODE_TERMS + Group::VECTORS) * NODE_TERMS + 1) * WIDTH];
    const Group systems(memory, WIDTH, NODE_TERMS);
    const Real enough = 2 * NODE_TERMS;
    for (int r = 0; r < NODE_TERMS; ++r) {
        for (int c = 0; c < NODE_TERMS; ++c)
            Group::each([&](int i) {
                const Real sum = sums[(r + c) * STRIDE + i], unit = r == c;
                systems.a(r, c)[i] = sums[i] < enough ? unit : sum;
            });
        Group::each([&](int i) { systems.b(r)[i] = sums[(NODE_POWERS + r) * STRIDE + i]; });
    }
    systems.solve(solver);
    for (int r = 0; r < NODE_TERMS; ++r) {
        const Real never = r ? 0 : 1e30f;
        Group::each([&](int i) {
            const bool holds = (sums[i] < enough) | (systems.outcome()[i] >= Real(FAILED));
            rule[r * STRIDE + i] = holds ? never : systems.x(r)[i];
        });
    }
}

// The exercise on one date, by each node's own rule. `centre` is what exercise pays at the node.
template <typename Real, int STRIDE>
struct NodeRule {
    const Real *rule, *centre;
    Real discount, scale;

    HPVAR_METHOD Real place(int i, Real payoff) const { return (payoff - centre[i]) * scale; }

    HPVAR_METHOD Real settled(int i, Real payoff, Real cash) const {
        const Real holding = horner(place(i, payoff), rule[3 * STRIDE + i], rule[2 * STRIDE + i],
                                    rule[STRIDE + i], rule[i]);
        return (payoff > 0) & (discount * payoff >= holding) ? discount * payoff : cash;
    }
};

// Longstaff and Schwartz's method at every node. The paths are built backwards, so that each keeps
// only its motion, its cash and its payoff on the date just left.
template <typename Real, int STRIDE, typename Draws>
HPVAR_INLINE void exercise_at_nodes(Draws draws, Rows<Real, STRIDE> rows, const NodePlan<Real>& job,
                                    const Real* centre, double* out) {
    const PathPlan<Real>& plan = job.paths;
    const Scenario<Real> today = scenario_at(job.today, 0, plan.assets);
    Real *const sums = rows.other(2), *const rule = sums + (NODE_POWERS + NODE_TERMS) * STRIDE;
    Real* const kept = rows.motion(job.path_count * plan.factors);
    const Real *const basket = rows.basket(), sign = plan.sign, strike = plan.strike;
    NodeRule<Real, STRIDE> left{rule, centre, 0, 0};

    for (int date = plan.dates - 1; date >= 0; --date) {
        auto tile = draws(date);
        using Tile = decltype(tile);
        const bool expiry = date == plan.dates - 1;
        const Real time = plan.times[date];
        const NodeStep<Real> step = job.steps[date];
        const NodeRule<Real, STRIDE> now{rule, centre, discount_factor(today.rate, time),
                                         quotient(plan.feature_scale, square_root(time))};
        for (int k = 0; k < NODE_POWERS + (expiry ? 2 : 1) * NODE_TERMS; ++k)
            tile.each([=](int i) { sums[k * STRIDE + i] = 0; });
        for (int j = 0; j < job.first_path * plan.factors; ++j) tile.normals(rows.work());

        for (int m = 0; m < job.path_count; ++m) {
            Real *const cash = kept + int64_t(2 * m) * STRIDE, *const held = cash + STRIDE;
            draw<Real>(tile, rows, plan.factors, m, m, m, step.carry, 0, step.noise);
            observe(tile, rows, plan, today, m, time);
            if (expiry) {
                tile.each([=](int i) { cash[i] = 0, held[i] = sign * (basket[i] - strike); });
                continue;
            }
            tile.each([=](int i) {
                const Real y = cash[i] = left.settled(i, held[i], cash[i]);
                const Real payoff = held[i] = sign * (basket[i] - strike), x = now.place(i, payoff);
                Real power = payoff > 0 ? 1 : 0;
                HPVAR_UNROLL
                for (int k = 0; k < NODE_POWERS; ++k, power *= x) {
                    sums[k * STRIDE + i] += power;
                    if (k < NODE_TERMS) sums[(NODE_POWERS + k) * STRIDE + i] += power * y;
                }
            });
        }
        if (!expiry)
            tile.each_group([&](int i) {
                fit_rules<Real, Tile::GROUP, STRIDE>(sums + i, rule + i, job.solver);
            });
        left = now;
        for (int m = 0; date == 0 && m < job.path_count; ++m) {
            const Real *const cash = kept + int64_t(2 * m) * STRIDE, *const held = cash + STRIDE;
            tile.each([=](int i) { out[i] += left.settled(i, held[i], cash[i]); });
        }
    }
}

// Writes the sum of the discounted cash of each node's inner paths, for a tile from node `first`.
template <typename Real, typename Draws>
HPVAR_INLINE void value_nodes(Draws draws, Real* scratch, const NodePlan<Real>& job,
                              const NodeStates<Real>& nodes, int64_t first, double* out) {
    constexpr int STRIDE = decltype(draws(0))::STRIDE;
    const int assets = job.paths.assets;
    Real *const starts = scratch + NODE_SPARE_ROWS * STRIDE, *const marks =
                                                                 starts + (assets + 1) * STRIDE;
    const Rows<Real, STRIDE> rows{marks + STRIDE, scratch, starts};
    const auto lanes = draws(0);
    const auto load = [&](Real* row, const Real* given) {
        lanes.each([=](int i) { row[i] = given[first + i]; });
    };
    for (int a = 0; a < assets; ++a) load(starts + a * STRIDE, nodes.logs + a * nodes.count);
    load(starts + assets * STRIDE, nodes.mean_logs);
    load(marks, nodes.marks);
    lanes.each([=](int i) { out[i] = 0; });

    if (job.paths.payoff == EXERCISE) return exercise_at_nodes(draws, rows, job, marks, out);
    for (int m = job.first_path; m < job.first_path + job.path_count; ++m) {
        auto tile = draws(m);
        follow(tile, rows, job, marks);
        tile.each([=](int i) { out[i] += rows.cash()[i]; });
    }
}

}  // namespace hpvar
