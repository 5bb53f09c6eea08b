// Runs include/hpvar/volatility.h on tiles of trials, a tile to a block.
#include "hpvar/volatility.h"
#include "path_tile.cuh"

using namespace hpvar;

// Each block has `rows` rows of scratch.
template <typename Real>
HPVAR_INLINE void stochastic_volatility(const Stream& stream, const double* plan, Real* scratch,
                                        int64_t rows, Tiles tiles, double* out) {
    __shared__ SobolParts parts;
    for (int64_t origin = tiles.first(); origin < tiles.stop(); origin += tiles.stride()) {
        RangeTile<Real> tile(stream, parts, tiles, origin);
        volatility_paths(tile, scratch + blockIdx.x * rows * RangeTile<Real>::STRIDE, plan, out);
    }
}

#define HPVAR_VOLATILITY_KERNEL(Real, name)                                                     \
    extern "C" __global__ void __launch_bounds__(THREADS, 1)                                    \
        volatility_paths_##name(Stream stream, const double* plan, Real* scratch, int64_t rows, \
                                int64_t start, int64_t count, double* out) {                    \
        stochastic_volatility(stream, plan, scratch, rows, {stream, start, count}, out);        \
    }

HPVAR_VOLATILITY_KERNEL(float, float32)
HPVAR_VOLATILITY_KERNEL(double, float64)
