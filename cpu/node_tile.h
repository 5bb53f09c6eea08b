// Runs include/hpvar/nodes.h on a run of nodes, through all of their inner paths.
#pragma once

#include "hpvar/nodes.h"
#include "path_tile.h"

namespace hpvar {
namespace {

template <typename Real>
__attribute__((noinline, flatten)) void fit_group(const Real* sums, Real* rule, int solver) {
    fit_rules<Real, GROUP, PATH_STRIDE, OneThread>(sums, rule, solver);
}

// Longstaff and Schwartz's method at every node. `sums` has room for the rule after its own rows.
template <typename Real, typename Draws>
HPVAR_INLINE void exercise_at_nodes(Draws draws, Rows<Real, PATH_STRIDE> rows,
                                    const NodePlan<Real>& job, const Real* centre, Real* sums,
                                    double* out) {
    Real* const rule = sums + NODE_SUMS * PATH_STRIDE;
    for (int date = job.paths.dates - 1; date >= 0; --date) {
        auto tile = draws(date);
        const bool expiry = date == job.paths.dates - 1;
        for (int k = 0; k < NODE_SUMS + expiry * NODE_TERMS; ++k)
            tile.each([=](int i) { sums[k * PATH_STRIDE + i] = 0; });
        for (int j = 0; j < job.first_path * job.paths.factors; ++j) tile.normals(rows.work());
        step_paths_back(tile, rows, job, date, rule, centre, 0, job.path_count, sums);
        if (!expiry) tile.each_group([&](int i) { fit_group(sums + i, rule + i, job.solver); });
        if (date == 0) add_exercised(tile, rows, job, rule, centre, 0, job.path_count, out);
    }
}

// Writes the sum of the discounted cash of each node's inner paths, for the run from node `first`.
// NodePlan.rows in hpvar/_compute/inputs/nodes.py counts the scratch.
template <typename Real>
__attribute__((flatten)) void node_sums(const Stream& stream, const NodePlan<Real>& job,
                                        const NodeStates<Real>& nodes, int64_t first, Real* scratch,
                                        double* out) {
    static_assert(TILE == NODE_RUN);
    const int wanted = nodes.wanted[first / NODE_RUN], assets = job.paths.assets;
    const auto draws = [&](int k) {
        return PathTile<Real>(stream, {replicate_origin(job, first, k), 0, wanted});
    };
    const auto row = [=](int k) { return scratch + k * PATH_STRIDE; };
    constexpr int STARTS = SPARE_ROWS + NODE_SUMS + NODE_TERMS;
    Real* const marks = row(STARTS + assets + 1);
    PathMemory<Real, PATH_STRIDE> memory(marks + PATH_STRIDE, scratch);
    const auto rows = memory.rows(memory.motions, row(STARTS));
    const auto load = [&](Real* to, const Real* given) {
        memcpy(to, given + first, TILE * sizeof(Real));
    };
    for (int a = 0; a < assets; ++a) load(row(STARTS + a), nodes.logs + a * nodes.count);
    load(row(STARTS + assets), nodes.mean_logs);
    load(marks, nodes.marks);
    for (int i = 0; i < wanted; ++i) out[i] = 0;

    if (wanted && job.paths.payoff == EXERCISE) {
        exercise_at_nodes(draws, rows, job, marks, row(SPARE_ROWS), out);
    } else if (wanted) {
        for (int m = job.first_path; m < job.first_path + job.path_count; ++m) {
            auto tile = draws(m);
            follow(tile, rows, job, marks);
            tile.each([=](int i) { out[i] += rows.cash()[i]; });
        }
    }
    for (int i = wanted; i < TILE; ++i) out[i] = 0;
}

}  // namespace
}  // namespace hpvar
