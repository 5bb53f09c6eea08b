// Values a contract at the nodes of outer paths, by inner paths. A tile's lanes are nodes, so that
// every sum over inner paths, and every regression, stays within one lane.
// hpvar/_compute/inputs/nodes.py has the same in NumPy.
#pragma once

#include "payoffs.h"
#include "solve.h"

namespace hpvar {

// A node's regression is a cubic in the payoff, so its matrix holds only seven sums of powers.
constexpr int NODE_POWERS = 2 * NODE_TERMS - 1;
static_assert(NODE_SUMS == NODE_POWERS + NODE_TERMS);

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
    Real *const cash = rows.cash(), *const mark = rows.mark, *const alive = rows.alive;
    Real *const peak = rows.peak(), *const z = rows.work(), *const lead = rows.motion(0);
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

// Turns the sums of WIDTH nodes into their rules. A node with too few paths in the money holds on.
template <typename Real, int WIDTH, int STRIDE, typename Team>
HPVAR_INLINE void fit_rules(const Real* sums, Real* rule, int solver) {
    using Group = Systems<Real, WIDTH, Team>;
    Real memory[Group::rows(NODE_TERMS) * WIDTH];
    const Group systems(memory, WIDTH, NODE_TERMS);
    const Real enough = 2 * NODE_TERMS;
    Group::share(0, NODE_TERMS, [&](int r) {
        Group::share(0, NODE_TERMS, [&](int c) {
            Group::each([&](int i) {
                const Real sum = sums[(r + c) * STRIDE + i], unit = r == c;
                systems.a(r, c)[i] = sums[i] < enough ? unit : sum;
            });
        });
        Group::each([&](int i) { systems.b(r)[i] = sums[(NODE_POWERS + r) * STRIDE + i]; });
    });
    systems.solve(solver);
    Group::share(0, NODE_TERMS, [&](int r) {
        const Real never = r ? 0 : 1e30f;
        Group::each([&](int i) {
            const bool holds = (sums[i] < enough) | (systems.outcome()[i] >= Real(FAILED));
            rule[r * STRIDE + i] = holds ? never : systems.x(r)[i];
        });
    });
}

// The exercise on one date, by each node's own rule. `centre` is what exercise pays at the node.
template <typename Real, int STRIDE>
struct NodeRule {
    static constexpr int STEP = FEW_STRIDE<STRIDE>;
    const Real *rule, *centre;
    Real discount, scale;

    HPVAR_METHOD NodeRule(const NodePlan<Real>& job, int date, const Real* rule, const Real* centre)
        : rule(rule),
          centre(centre),
          discount(discount_factor(*job.today.rate, job.paths.times[date])),
          scale(quotient(job.paths.feature_scale, square_root(job.paths.times[date]))) {}

    HPVAR_METHOD Real place(int i, Real payoff) const { return (payoff - centre[i]) * scale; }

    HPVAR_METHOD Real settled(int i, Real payoff, Real cash) const {
        const Real holding = horner(place(i, payoff), rule[3 * STEP + i], rule[2 * STEP + i],
                                    rule[STEP + i], rule[i]);
        return (payoff > 0) & (discount * payoff >= holding) ? discount * payoff : cash;
    }
};

// With early exercise the paths are built backwards. So each keeps only its motion, its cash and,
// in the row after that, its payoff on the date just left.
template <typename Real, int STRIDE>
HPVAR_INLINE Real* cash_of_path(Rows<Real, STRIDE> rows, const NodePlan<Real>& job, int path) {
    return rows.motion(job.path_count * job.paths.factors) + int64_t(2 * path) * STRIDE;
}

// Takes the paths `first` to `stop` back to a date, and adds to the FewRows `sums` for its
// regression. The `rule` is that of the date after, and is all zeros for the expiry.
template <typename Real, typename Tile>
HPVAR_INLINE void step_paths_back(Tile& tile, Rows<Real, Tile::STRIDE> rows,
                                  const NodePlan<Real>& job, int date, const Real* rule,
                                  const Real* centre, int first, int stop, Real* sums) {
    constexpr int STEP = FEW_STRIDE<Tile::STRIDE>;
    const PathPlan<Real>& plan = job.paths;
    const Scenario<Real> today = scenario_at(job.today, 0, plan.assets);
    const Real *const basket = rows.basket(), sign = plan.sign, strike = plan.strike;
    const bool expiry = date == plan.dates - 1;
    const NodeStep<Real> step = job.steps[date];
    const NodeRule<Real, Tile::STRIDE> now(job, date, rule, centre),
        left(job, date + !expiry, rule, centre);
    for (int m = first; m < stop; ++m) {
        Real *const cash = cash_of_path(rows, job, m), *const held = cash + Tile::STRIDE;
        draw<Real>(tile, rows, plan.factors, m, m, m, step.carry, 0, step.noise);
        observe(tile, rows, plan, today, m, plan.times[date]);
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
                sums[k * STEP + i] += power;
                if (k < NODE_TERMS) sums[(NODE_POWERS + k) * STEP + i] += power * y;
            }
        });
    }
}

// Adds to `out` the discounted cash of those paths, once they are back at the first date.
template <typename Real, typename Tile, typename Sum>
HPVAR_INLINE void add_exercised(Tile& tile, Rows<Real, Tile::STRIDE> rows,
                                const NodePlan<Real>& job, const Real* rule, const Real* centre,
                                int first, int stop, Sum* out) {
    const NodeRule<Real, Tile::STRIDE> left(job, 0, rule, centre);
    for (int m = first; m < stop; ++m) {
        const Real *const cash = cash_of_path(rows, job, m), *const held = cash + Tile::STRIDE;
        tile.each([=](int i) { out[i] += left.settled(i, held[i], cash[i]); });
    }
}

}  // namespace hpvar
