// The normals of a stream, written out as [coordinate][trial] so that the stores are coalesced.
#include "normal_tile.cuh"

using namespace hpvar;

template <typename Real>
HPVAR_INLINE void normals(const Stream& stream, int dimension, Tiles tiles, double* out,
                          int64_t stride) {
    __shared__ SobolParts parts;
    for (int64_t origin = tiles.first(); origin < tiles.stop(); origin += tiles.stride()) {
        for (int first = 0; first < dimension; first += STAGE) {
            __syncthreads();
            stage_sobol(stream, origin, first, parts);
            __syncthreads();
            for_each_normal<Real>(stream, origin, first, dimension, parts,
                                  [&](int k, int r, Real z) {
                                      const int64_t row = tiles.row(origin, r);
                                      if (row >= 0) out[(first + k) * stride + row] = z;
                                  });
        }
    }
}

HPVAR_KERNEL
normals_float32(Stream stream, int dimension, int64_t start, int64_t count, double* out,
                int64_t stride) {
    normals<float>(stream, dimension, {stream, start, count}, out, stride);
}

HPVAR_KERNEL
normals_float64(Stream stream, int dimension, int64_t start, int64_t count, double* out,
                int64_t stride) {
    normals<double>(stream, dimension, {stream, start, count}, out, stride);
}
