// The fused delta-gamma kernel: from generator to loss, two coordinates at a time.
#pragma once

#include "hpvar/quadratic.h"
#include "normal_tile.h"

namespace hpvar {
namespace {

template <typename Real>
void quadratic_losses(const Stream& stream, Span span, const TridiagonalForm<Real>& form,
                      double* out) {
    using Row = Vector<Real>;
    NormalTile<Real> source(stream, span.origin);
    Table<Real> tables[2];
    alignas(64) Real sums[TILE] = {}, latest[TILE] = {}, leading[TILE];
    alignas(64) double loss[TILE];
    Row* const sum = (Row*)sums;
    Row* const previous = (Row*)latest;

    const auto add_one = [&](int j) {
        const Real d = form.diagonal[j], c = form.coupling[j];
        const auto add = [=](int i, Row z) {
            sum[i] = add_term(sum[i], d, c, z, previous[i]);
            previous[i] = z;
        };
        for_each_row(add, source.next(tables[0]));
    };
    const auto add_two = [&](int j) {
        const Real d0 = form.diagonal[j], d1 = form.diagonal[j + 1];
        const Real c0 = form.coupling[j], c1 = form.coupling[j + 1];
        const auto add = [=](int i, Row z0, Row z1) {
            sum[i] = add_term(add_term(sum[i], d0, c0, z0, previous[i]), d1, c1, z1, z0);
            previous[i] = z1;
        };
        const Cursor<Real> first = source.next(tables[0]);
        for_each_row(add, first, source.next(tables[1]));
    };

    add_one(0);
#pragma omp simd
    for (int i = 0; i < TILE; ++i) loss[i] = form.slope * (leading[i] = latest[i]);
    int j = 1;
    do {
        const int stop = form.dimension - j < TERMS_PER_SUM ? form.dimension : j + TERMS_PER_SUM;
        for (; j + 1 < stop; j += 2) add_two(j);
        if (j < stop) add_one(j++);
#pragma omp simd
        for (int i = 0; i < TILE; ++i) {
            loss[i] += form.scale * sums[i];
            sums[i] = 0;
        }
    } while (j < form.dimension);
    const TridiagonalForm<Real> copy = form;
#pragma omp simd
    for (int i = 0; i < TILE; ++i) loss[i] += remainder(copy, latest[i]);
    if (!form.student) {
#pragma omp simd
        for (int i = 0; i < span.count; ++i) out[i] = form.constant + loss[span.skip + i];
        return;
    }
    for_each_row([=](int i, Row z) { previous[i] = z; }, source.next(tables[0]));
#pragma omp simd
    for (int i = 0; i < TILE; ++i)
        loss[i] = student_loss(copy, copy.slope * leading[i], loss[i], latest[i]);
    memcpy(out, loss + span.skip, span.count * sizeof *out);
}

}  // namespace
}  // namespace hpvar
