// The Tile of include/hpvar/trials.h: part of a range of trials, which may begin and end inside it.
#pragma once

#include "path_tile.h"

namespace hpvar {
namespace {

template <typename Real>
class TrialTile : public PathTile<Real> {
public:
    // The first trial that is wanted goes to `column` of the output.
    TrialTile(const Stream& stream, Span span, int64_t column)
        : PathTile<Real>(stream, {span.origin, 0, span.skip + span.count}),
          skip_(span.skip),
          stop_(span.skip + span.count),
          shift_(column - span.skip),
          origin_(span.origin) {}

    HPVAR_METHOD int64_t origin() const { return origin_; }

    template <typename F>
    HPVAR_METHOD void wanted(F f) const {
        const int64_t shift = shift_;
#pragma omp simd
        for (int i = skip_; i < stop_; ++i) f(i, shift + i);
    }

    // Sets row[i] = f(i), two vectors side by side.
    template <typename F>
    HPVAR_METHOD void update(Real* row, F f) const {
        const int half = (stop_ + 31) / 32 * 16;
#pragma omp simd
        for (int i = 0; i < half; ++i) {
            const Real a = f(i), b = f(half + i);
            row[i] = a, row[half + i] = b;
        }
    }

    // A strip's normals are copied together, to stay in the first-level cache while all panels
    // pass.
    template <typename F>
    HPVAR_METHOD void strips(const Real* rows, int count, Real* spare, F f) const {
        for (int i = 0; i < stop_; i += STRIP) {
            for (int64_t k = 0; k < count; ++k)
                memcpy(spare + k * STRIP, rows + k * PATH_STRIDE + i, sizeof(Real[STRIP]));
            f(i, spare);
        }
    }

    static HPVAR_METHOD void correlate(const Real* weights, const Real* z, int first, int count,
                                       Real* out) {
        using Row = Vector<Real>;
        Row sums[PANEL][WIDTH] = {};
        z += first * STRIP;
        for (int k = 0; k < count; ++k, weights += PANEL, z += STRIP) {
            HPVAR_UNROLL
            for (int row = 0; row < PANEL; ++row) {
                HPVAR_UNROLL
                for (int v = 0; v < WIDTH; ++v) sums[row][v] += weights[row] * ((const Row*)z)[v];
            }
        }
        HPVAR_UNROLL
        for (int row = 0; row < PANEL; ++row) {
            HPVAR_UNROLL
            for (int v = 0; v < WIDTH; ++v) ((Row*)(out + row * PATH_STRIDE))[v] = sums[row][v];
        }
    }

private:
    static constexpr int WIDTH = VECTOR_BYTES == 64 ? 2 : 1;  // as many as the registers hold
    static constexpr int STRIP = WIDTH * LANES<Real>;

    const int skip_, stop_;
    const int64_t shift_, origin_;
};

}  // namespace
}  // namespace hpvar
