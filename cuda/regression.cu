// Fits a rule for exercise, a date at a time. hpvar/_compute/inputs/regression.py has the same in
// NumPy.
#include "hpvar/exercise.h"
#include "one_warp.cuh"
#include "path_tile.cuh"

using namespace hpvar;

// Takes the tiles `first` to `stop` one step back. Each has rows of its own, and a row of `out`.
template <typename Real>
HPVAR_INLINE void path_moments(const Stream& stream, TrialScratch<Real> scratch,
                               const BackwardStep<Real>& step, const PathPlan<Real>& plan,
                               const PathScenarios<Real>& today, int64_t paths, int64_t first,
                               int64_t stop, double* out) {
    __shared__ SobolParts parts;
    for (int64_t i = first + blockIdx.x; i < stop; i += gridDim.x) {
        PathTile<Real> tile(stream, parts, i * THREADS,
                            smaller<int64_t>(THREADS, paths - i * THREADS));
        Real* const own = own_column(scratch.at, i, scratch.rows);
        PathMemory<Real, THREADS> memory(own, nullptr);
        HPVAR_UNROLL
        for (int k = 0; k < KEPT_ROWS; ++k) *memory.kept[k] = own[k * THREADS];
        step_back(tile, memory.rows(), plan, scenario_at(today, 0, plan.assets), step,
                  out + i * moment_count(plan.features));
        HPVAR_UNROLL
        for (int k = 0; k < KEPT_ROWS; ++k) own[k * THREADS] = *memory.kept[k];
    }
}

// One warp solves the normal equations.
template <typename Real>
HPVAR_INLINE void fit_rule(RuleFit fit, const double* moments, Real* rule) {
    using System = Systems<double, 1, OneWarp>;
    __shared__ double memory[System::rows(MOST_FEATURES)];
    const int n = fit.features;
    const System system(memory, 1, n);
    bool known = moments[0] >= fit.least_paths;
    for (int k = 0; k < moment_count(n); ++k) known &= moments[k] * 0 == 0;
    const auto moment = [=](int r, int c) { return moments[moment_count(r) + c]; };
    const auto varies = [=](int r) { return moment(r, r) > fit.noise * moments[0]; };
    system.share(0, n, [&](int r) {
        for (int c = 0; c < n; ++c)
            *system.a(r, c) = varies(r) && varies(c) ? moment(larger(r, c), smaller(r, c)) : 0;
        *system.b(r) = moment(r, r + 1);
    });
    if (known) system.solve(EIGEN, fit.cutoff);
    system.share(0, n, [&](int r) {
        rule[r] = (known ? *system.x(r) : r ? 0 : fit.never) / fit.discount;
    });
}

#define HPVAR_REGRESSION_KERNELS(Real, name)                                                     \
    HPVAR_KERNEL path_moments_##name(                                                            \
        Stream stream, TrialScratch<Real> scratch, BackwardStep<Real> step, PathPlan<Real> plan, \
        PathScenarios<Real> today, int64_t paths, int64_t first, int64_t stop, double* out) {    \
        path_moments(stream, scratch, step, plan, today, paths, first, stop, out);               \
    }                                                                                            \
    HPVAR_KERNEL fit_rule_##name(RuleFit fit, const double* moments, Real* rule) {               \
        fit_rule(fit, moments, rule);                                                            \
    }

HPVAR_REGRESSION_KERNELS(float, float32)
HPVAR_REGRESSION_KERNELS(double, float64)
