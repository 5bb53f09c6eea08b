// Compiled once per instruction set, with HPVAR_ISA as the name of the table it exports.
#include "simd.h"  // first: philox.h must see its multiply_wide

#include "formulas.h"
#include "hpvar/bridge.h"
#include "hpvar/climb.h"
#include "hpvar/outer.h"
#include "hpvar/peak.h"
#include "hpvar/twist.h"
#include "hpvar/volatility.h"
#include "node_tile.h"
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

// Solves `count` systems, at most GROUP. Each row of `out` gets a solution and then its Outcome.
__attribute__((flatten)) void solve(int n, int solver, int count, const double* matrices,
                                    const double* targets, double* scratch, double* out) {
    const Systems<double, GROUP> systems(scratch, GROUP, n);
    for (int i = 0; i < GROUP; ++i) {
        const int own = smaller(i, count - 1);
        for (int k = 0; k < n * n; ++k) systems.a(0, k)[i] = matrices[own * n * n + k];
        for (int r = 0; r < n; ++r) systems.b(r)[i] = targets[own * n + r];
    }
    systems.solve_checked(solver);
    for (int i = 0; i < count; ++i, out += n + 1) {
        for (int r = 0; r < n; ++r) out[r] = systems.x(r)[i];
        out[n] = systems.outcome()[i];
    }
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
