// Compiled once per instruction set, with HPVAR_ISA as the name of the table it exports.
#include "simd.h"  // first: philox.h must see its multiply_wide

#include "formulas.h"
#include "hpvar/bridge.h"
#include "hpvar/climb.h"
#include "hpvar/nodes.h"
#include "hpvar/outer.h"
#include "hpvar/peak.h"
#include "hpvar/twist.h"
#include "hpvar/volatility.h"
#include "quadratic_tile.h"
#include "trial_tile.h"

#define HPVAR_QUOTE(name) #name
#define HPVAR_NAME(name) HPVAR_QUOTE(name)

namespace hpvar {
namespace {

template <typename Real>
void normals(const Stream& stream, Span span, int dimension, double* out) {
    NormalTile<Real> source(stream, span.origin);
    Table<Real> table, z;
    for (int j = 0; j < dimension; ++j) {
        for_each_row([&](int row, auto x) { ((Vector<Real>*)z.at)[row] = x; }, source.next(table));
        for (int i = 0; i < span.count; ++i) out[int64_t(i) * dimension + j] = z.at[span.skip + i];
    }
}

template <typename Real, typename Plan>
__attribute__((flatten)) void trials(const Stream& stream, Span span, int64_t column, Input input,
                                     Real* scratch, Columns columns) {
    const Plan plan = *static_cast<const Plan*>(input.address);  // a copy, which no row can alias
    TrialTile<Real> tile(stream, span, column);
    run_trials(tile, scratch, plan, columns);
}

template <typename Real>
TrialKernel<Real> trial_kernel(const char* name) {
    if (!strcmp(name, "book")) return {trials<Real, BookPlan<Real>>};
    if (!strcmp(name, "bridge")) return {trials<Real, BridgePlan<Real>>};
    if (!strcmp(name, "climb")) return {trials<Real, ClimbPlan<Real>>};
    if (!strcmp(name, "peak")) return {trials<Real, PeakPlan<Real>>};
    if (!strcmp(name, "twist")) return {trials<Real, TwistPlan<Real>>};
    if (!strcmp(name, "volatility")) return {trials<Real, VolatilityPlan<Real>>};
    if constexpr (sizeof(Real) == 8)
        if (!strcmp(name, "outer")) return {trials<Real, OuterPlan>};
    return {};
}

template <typename Real>
__attribute__((flatten)) void node_sums(const Stream& stream, const NodePlan<Real>& job,
                                        const NodeStates<Real>& nodes, int64_t first, Real* scratch,
                                        double* out) {
    static_assert(TILE == NODE_RUN);
    const int wanted = wanted_from(nodes, first);
    const auto draws = [&](int k) {
        return PathTile<Real>(stream, {replicate_origin(job, first, k), 0, wanted});
    };
    if (wanted) value_nodes(draws, scratch, job, nodes, first, out);
    for (int i = wanted; i < TILE; ++i) out[i] = 0;
}

__attribute__((flatten)) void solve(int n, int solver, int count, const double* matrices,
                                    const double* targets, double* scratch, double* out) {
    solve_stored<GROUP>({scratch, GROUP, n}, n, solver, count, matrices, targets, out);
}

template <typename Real>
constexpr Kernels<Real> KERNELS = {normals<Real>,  quadratic_losses<Real>, trial_kernel<Real>,
                                   path_sum<Real>, path_moments<Real>,     node_sums<Real>};

}  // namespace

extern const InstructionSet HPVAR_ISA = {HPVAR_NAME(HPVAR_ISA),
                                         KERNELS<float>,
                                         KERNELS<double>,
                                         option_values,
                                         interpolate,
                                         look_up,
                                         solve};

}  // namespace hpvar
