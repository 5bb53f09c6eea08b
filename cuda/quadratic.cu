// The fused delta-gamma kernel: from generator to loss in registers, with one store a trial.
#include "hpvar/quadratic.h"
#include "normal_tile.cuh"

using namespace hpvar;

static_assert(STAGE == TERMS_PER_SUM, "each stage is one sum in the working precision");

template <typename Real>
HPVAR_INLINE void quadratic_losses(const Stream& stream, const TridiagonalForm<Real>& form,
                                   Tiles tiles, double* out) {
    __shared__ SobolParts parts;
    __shared__ Real diagonal[STAGE], coupling[STAGE];
    const int normals = form.dimension + (form.student != nullptr);
    for (int64_t origin = tiles.first(); origin < tiles.stop(); origin += tiles.stride()) {
        double loss[TRIALS] = {};
        Real previous[TRIALS] = {}, leading[TRIALS] = {}, mixing[TRIALS] = {};
        for (int first = 0; first < normals; first += STAGE) {
            __syncthreads();
            stage_sobol(stream, origin, first, parts);
            const int j = first + threadIdx.x;
            if (threadIdx.x < STAGE) {
                diagonal[threadIdx.x] = j < form.dimension ? __ldg(form.diagonal + j) : 0;
                coupling[threadIdx.x] = j < form.dimension ? __ldg(form.coupling + j) : 0;
            }
            __syncthreads();

            Real sum[TRIALS] = {};
            const auto add = [&](int k, int r, Real z) {
                sum[r] = add_term(sum[r], diagonal[k], coupling[k], z, previous[r]);
                if (first + k < form.dimension) previous[r] = z;
                mixing[r] = z;
                if (first + k == 0) leading[r] = z;
            };
            for_each_normal<Real>(stream, origin, first, normals, parts, add);
            HPVAR_UNROLL
            for (int r = 0; r < TRIALS; ++r) loss[r] += form.scale * sum[r];
        }
        HPVAR_UNROLL
        for (int r = 0; r < TRIALS; ++r) {
            const int64_t row = tiles.row(origin, r);
            const double linear = form.slope * leading[r];
            const double both = linear + loss[r] + remainder(form, previous[r]);
            if (row >= 0)
                out[row] = form.student ? student_loss(form, linear, both, mixing[r])
                                        : form.constant + both;
        }
    }
}

HPVAR_KERNEL
quadratic_losses_float32(Stream stream, TridiagonalForm<float> form, int64_t start, int64_t count,
                         double* out, int64_t) {
    quadratic_losses(stream, form, {stream, start, count}, out);
}

HPVAR_KERNEL
quadratic_losses_float64(Stream stream, TridiagonalForm<double> form, int64_t start, int64_t count,
                         double* out, int64_t) {
    quadratic_losses(stream, form, {stream, start, count}, out);
}
