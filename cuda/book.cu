// Runs include/hpvar/book.h on tiles of trials, a tile to a block.
#include "book_tile.cuh"

using namespace hpvar;

static_assert(sizeof(BookJob<float>) == 56, "hpvar/_compute/backends/cuda/books.py packs this structure");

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
