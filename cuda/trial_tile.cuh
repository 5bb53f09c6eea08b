// The Tile of include/hpvar/trials.h: part of a range of trials, which may begin and end inside it.
#pragma once

#include "hpvar/trials.h"
#include "path_tile.cuh"

namespace hpvar {

template <typename Real>
class TrialTile : public PathTile<Real> {
public:
    HPVAR_METHOD TrialTile(const Stream& stream, SobolParts& parts, Tiles tiles, int64_t origin)
        : PathTile<Real>(stream, parts, origin, THREADS), column_(tiles.row(origin, 0)) {}

    template <typename F>
    HPVAR_METHOD void wanted(F f) const {
        if (column_ >= 0) f(0, column_);
    }

    template <typename F>
    HPVAR_METHOD void update(Real* row, F f) const {
        *row = f(0);
    }

    template <typename F>
    HPVAR_METHOD void strips(const Real* rows, int, Real*, F f) const {
        f(0, rows);
    }

    // A warp reads the weights at one address, 16 bytes at a time, and its normals side by side.
    static HPVAR_METHOD void correlate(const Real* weights, const Real* z, int first, int count,
                                       Real* out) {
        struct alignas(16) Weights {
            Real at[PANEL];
        };
        const Weights* const panel = reinterpret_cast<const Weights*>(weights);
        Real sums[PANEL] = {};
        z += int64_t(first) * THREADS;
#pragma unroll 4
        for (int k = 0; k < count; ++k, z += THREADS) {
            const Weights loaded = panel[k];
            HPVAR_UNROLL
            for (int row = 0; row < PANEL; ++row) sums[row] += loaded.at[row] * *z;
        }
        HPVAR_UNROLL
        for (int row = 0; row < PANEL; ++row) out[row * THREADS] = sums[row];
    }

private:
    const int64_t column_;
};

// Runs a plan, a tile to a block. With several `shares`, each tile takes a block for each of them,
// which runs plan_of(share).
template <typename Real, typename PlanOf>
HPVAR_INLINE void run_tiles(const Stream& stream, TrialScratch<Real> scratch, Columns columns,
                            int64_t start, int64_t count, int shares, PlanOf plan_of) {
    __shared__ SobolParts parts;
    const Tiles tiles(stream, start, count, THREAD_BITS);
    for (unsigned work = blockIdx.x; tiles.origin(work / shares) < tiles.stop();
         work += gridDim.x) {
        TrialTile<Real> tile(stream, parts, tiles, tiles.origin(work / shares));
        run_trials(tile, own_column(scratch.at, blockIdx.x, scratch.rows), plan_of(work % shares),
                   columns);
    }
}

#define HPVAR_TRIAL_KERNEL(name, Plan, Real)                                               \
    HPVAR_KERNEL name(Stream stream, TrialScratch<Real> scratch, Plan plan, int64_t start, \
                      int64_t count, double* out, int64_t stride) {                        \
        run_tiles(stream, scratch, {nullptr, out, stride, 0}, start, count, 1,             \
                  [&](int) -> const Plan& { return plan; });                               \
    }

}  // namespace hpvar
