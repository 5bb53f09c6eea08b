// Runs the path code of include/hpvar on a tile, as vector loops over its paths.
#pragma once

#include "hpvar/payoffs.h"
#include "normal_tile.h"

namespace hpvar {
namespace {

template <typename Real>
class PathTile {
public:
    static constexpr int STRIDE = PATH_STRIDE;

    PathTile(const Stream& stream, Span span)
        : source_(stream, span.origin, span.count),
          count_(span.count),
          padded_((span.count + 15) & -16) {}

    template <typename F>
    HPVAR_METHOD void each(F f) const {
        const int padded = padded_;
#pragma omp simd
        for (int i = 0; i < padded; ++i) f(i);
    }

    template <typename F>
    HPVAR_METHOD void each_group(F f) const {
        for (int i = 0; i < padded_; i += GROUP) f(i);
    }

    HPVAR_METHOD void store_sum(double* out, const Real* row) const {
        *out = sum([=](int i) { return double(row[i]); });
    }

    HPVAR_METHOD void store_moments(double* out, const Real* terms, int count,
                                    const Real* target) const {
        for (int j = 0; j < count; ++j) {
            for (int k = 0; k <= j + 1; ++k) {
                const Real *const a = terms + j * STRIDE, *const b =
                                                              k <= j ? terms + k * STRIDE : target;
                *out++ = sum([=](int i) { return double(a[i]) * double(b[i]); });
            }
        }
    }

    __attribute__((noinline)) void normals(Real* row) {
        const auto store = [=](int i, Vector<Real> z) {
            memcpy(row + i * LANES<Real>, &z, sizeof z);
        };
        for_each_row(store, source_.next(table_));
    }

private:
    // The sum has the same order on every instruction set.
    template <typename F>
    HPVAR_METHOD double sum(F f) const {
        constexpr int WAYS = 32;
        double sums[WAYS] = {}, total = 0;
        int i = 0;
        for (; i + WAYS <= count_; i += WAYS) {
#pragma omp simd
            for (int way = 0; way < WAYS; ++way) sums[way] += f(i + way);
        }
        for (; i < count_; ++i) total += f(i);
        for (int half = WAYS / 2; half; half /= 2)
            for (int way = 0; way < half; ++way) sums[way] += sums[way + half];
        return total + sums[0];
    }

    Table<Real> table_;
    NormalTile<Real> source_;
    const int count_, padded_;
};

// Sums the cash of one tile of the paths of the scenario in `row`.
template <typename Real>
__attribute__((flatten)) void path_sum(const Stream& stream, Span span, const PathPlan<Real>& plan,
                                       const PathScenarios<Real>& scenarios, int64_t row,
                                       Real* kept, Real* spare, double* sum) {
    span.origin += scenarios.origin[row];
    PathTile<Real> tile(stream, span);
    PathMemory<Real, PATH_STRIDE> memory(kept, spare);
    value_paths(tile, memory.rows(), plan, scenario_at(scenarios, row, plan.assets), sum);
}

template <typename Real>
__attribute__((flatten)) void path_moments(const Stream& stream, Span span,
                                           const PathPlan<Real>& plan,
                                           const PathScenarios<Real>& today,
                                           const BackwardStep<Real>& step, Real* kept, Real* spare,
                                           double* moments) {
    PathTile<Real> tile(stream, span);
    PathMemory<Real, PATH_STRIDE> memory(kept, spare);
    step_back(tile, memory.rows(), plan, scenario_at(today, 0, plan.assets), step, moments);
}

}  // namespace
}  // namespace hpvar
