// Runs include/hpvar/book.h on tiles of trials, a tile to a block.
#include "hpvar/book.h"
#include "path_tile.cuh"

using namespace hpvar;

static_assert(sizeof(BookJob<float>) == 56, "hpvar/_backends/cuda/books.py packs this structure");

template <typename Real>
class BookTile : public RangeTile<Real> {
public:
    using RangeTile<Real>::RangeTile;
    static constexpr int STRIDE = RangeTile<Real>::STRIDE;

    template <typename F>
    HPVAR_METHOD void update(Real* row, F f) const {
        this->each([&](int i) { row[i] = f(i); });
    }

    template <typename F>
    HPVAR_METHOD void strips(const Real* rows, int, Real*, F f) const {
        f(threadIdx.x, rows + threadIdx.x);
    }

    // A warp reads each weight at one address, and its normals side by side.
    static HPVAR_METHOD void correlate(const Real* weights, const Real* z, int first, int count,
                                       Real* out) {
        Real sums[PANEL][TRIALS] = {};
        z += int64_t(first) * STRIDE;
#pragma unroll 2
        for (int k = 0; k < count; ++k, weights += PANEL, z += STRIDE) {
            HPVAR_UNROLL
            for (int row = 0; row < PANEL; ++row) {
                const Real weight = __ldg(weights + row);
                HPVAR_UNROLL
                for (int r = 0; r < TRIALS; ++r) sums[row][r] += weight * z[r * THREADS];
            }
        }
        HPVAR_UNROLL
        for (int row = 0; row < PANEL; ++row) {
            HPVAR_UNROLL
            for (int r = 0; r < TRIALS; ++r) out[row * STRIDE + r * THREADS] = sums[row][r];
        }
    }
};

// Each block has `rows` rows of scratch.
template <typename Real>
HPVAR_INLINE void book(const Stream& stream, BookJob<Real> job, Real* scratch, int64_t rows,
                       Tiles tiles, double* out) {
    __shared__ SobolParts parts;
    job.out = out, job.stride = tiles.count;
    for (int64_t origin = tiles.first(); origin < tiles.stop(); origin += tiles.stride()) {
        BookTile<Real> tile(stream, parts, tiles, origin);
        run_book(tile, scratch + blockIdx.x * rows * BookTile<Real>::STRIDE, job);
    }
}

#define HPVAR_BOOK_KERNEL(Real, name)                                                             \
    extern "C" __global__ void __launch_bounds__(THREADS, 1)                                      \
        book_##name(Stream stream, BookJob<Real> job, Real* scratch, int64_t rows, int64_t start, \
                    int64_t count, double* out) {                                                 \
        book(stream, job, scratch, rows, {stream, start, count}, out);                            \
    }

HPVAR_BOOK_KERNEL(float, float32)
HPVAR_BOOK_KERNEL(double, float64)
