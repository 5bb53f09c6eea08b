// Compiled once per instruction set, with HPVAR_ISA as the name of the table it exports.
#include "simd.h"  // first: philox.h must see its multiply_wide

#include "book_tile.h"
#include "formulas.h"
#include "hpvar/nodes.h"
#include "hpvar/outer.h"
#include "hpvar/peak.h"
#include "hpvar/twist.h"
#include "hpvar/volatility.h"
#include "path_tile.h"
#include "quadratic_tile.h"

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

template <typename Tile, typename Real, void RUN(Tile&, Real*, const double*, double*, int64_t)>
__attribute__((flatten)) void program(const Stream& stream, Span span, const double* plan,
                                      int64_t column, Real* scratch, double* out, int64_t stride) {
    Tile tile(stream, span, column);
    RUN(tile, scratch, plan, out, stride);
}

template <typename Real>
constexpr Program<Real> OUTER_PATHS = nullptr;

template <>
constexpr Program<double> OUTER_PATHS<double> = program<BookTile<double>, double, outer_paths>;

template <typename Real>
__attribute__((flatten)) void node_sums(const Stream& stream, int64_t column, const double* plan,
                                        const double* nodes, int64_t stride, Real* scratch,
                                        double* out) {
    const NodePlan job(plan);
    const int wanted = job.wanted(nodes, stride, column);
    const auto draws = [&](int k) {
        return PathTile<Real>(stream, {job.origin(column, k), 0, wanted});
    };
    if (wanted) value_nodes(draws, scratch, job, nodes + column, stride, out);
    for (int i = wanted; i < TILE; ++i) out[i] = 0;
}

__attribute__((flatten)) void solve(int n, int solver, int count, const double* matrices,
                                    const double* targets, double* scratch, double* out) {
    solve_stored<GROUP>({scratch, GROUP, n}, n, solver, count, matrices, targets, out);
}

template <typename Real>
constexpr Kernels<Real> KERNELS = {
    normals<Real>,
    quadratic_losses<Real>,
    book<Real>,
    {program<RangeTile<Real>, Real, twisted>, program<RangeTile<Real>, Real, volatility_paths>,
     program<RangeTile<Real>, Real, peak>, OUTER_PATHS<Real>},
    path_sum<Real>,
    path_moments<Real>,
    node_sums<Real>};

}  // namespace

extern const InstructionSet HPVAR_ISA = {HPVAR_NAME(HPVAR_ISA),
                                         KERNELS<float>,
                                         KERNELS<double>,
                                         option_values,
                                         interpolate,
                                         look_up,
                                         solve};

}  // namespace hpvar
