// The fused delta-gamma kernel: from generator to loss, holding three coordinates at a time.
#pragma once

#include "normal_tile.h"

namespace hpvar {
namespace {

template <typename Real>
void quadratic_losses(const Stream& stream, Span span, const Quadratic<Real>& form, double* out) {
    NormalTile<Real> source(stream, span.origin);
    alignas(64) Real rows[3][TILE], sum[TILE];
    alignas(64) double loss[TILE];
    Real *previous = rows[0], *first = rows[1], *second = rows[2];

    source.next(previous);
#pragma omp simd
    for (int i = 0; i < TILE; ++i) {
        loss[i] = form.slope * previous[i];
        sum[i] = add_term<Real>(0, form.diagonal[0], 0, previous[i], 0);
    }
    for (int j = 1; j < form.dimension; j += 2) {
        const bool pair = j + 1 < form.dimension;
        source.next(first);
        if (pair) source.next(second);
        const Real* last = pair ? second : first;
        const Real d0 = form.diagonal[j], d1 = pair ? form.diagonal[j + 1] : 0;
        const Real c0 = form.coupling[j], c1 = pair ? form.coupling[j + 1] : 0;
#pragma omp simd
        for (int i = 0; i < TILE; ++i) {
            const Real partial = add_term(sum[i], d0, c0, first[i], previous[i]);
            sum[i] = add_term(partial, d1, c1, last[i], first[i]);
        }
        Real* const spent = previous;
        previous = second;
        second = spent;
        if ((j + 1) % TERMS_PER_SUM == 0) {
#pragma omp simd
            for (int i = 0; i < TILE; ++i) {
                loss[i] += form.scale * sum[i];
                sum[i] = 0;
            }
        }
    }
#pragma omp simd
    for (int i = 0; i < TILE; ++i) loss[i] = form.constant + (loss[i] + form.scale * sum[i]);
    memcpy(out, loss + span.skip, span.count * sizeof(double));
}

}  // namespace
}  // namespace hpvar
