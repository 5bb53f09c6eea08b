// The Tile that the code in include/hpvar runs on: a block's trials, one to a thread.
//
// Rows that grow with the number of assets lie in global memory, where access is coalesced. A
// thread touches only its own column of them, so they need no barriers.
#pragma once

#include "hpvar/rows.h"
#include "normal_tile.cuh"

namespace hpvar {

// As on the CPU, a thread past the last trial works on too, and its results are left out.
struct OneTrial {
    static constexpr int STRIDE = THREADS;

    template <typename F>
    HPVAR_METHOD void each(F f) const {
        f(0);
    }
};

// This thread's column of the `rows` rows that belong to `owner`.
template <typename Real>
HPVAR_INLINE Real* own_column(Real* scratch, int64_t owner, int64_t rows) {
    return scratch + owner * rows * THREADS + threadIdx.x;
}

// A sum that carries its own rounding errors, and so is about as good as one in twice the
// precision.
template <typename Real>
struct CarriedSum {
    Real high = 0, low = 0;

    HPVAR_METHOD void add_product(Real a, Real b) {
        const Real next = fma(a, b, high);
        low += fma(a, b, high - next);
        high = next;
    }
};

template <typename Real>
class PathTile : public OneTrial {
public:
    // The tile has `count` trials, and starts at the coordinate `first`.
    HPVAR_METHOD PathTile(const Stream& stream, SobolParts& parts, int64_t origin, int count,
                          int first = 0)
        : stream_(stream),
          parts_(parts),
          origin_(origin),
          counts_(int(threadIdx.x) < count),
          first_(first),
          coordinate_(first) {}

    HPVAR_METHOD int64_t origin() const { return origin_ + threadIdx.x; }
    HPVAR_METHOD bool counts() const { return counts_; }

    HPVAR_METHOD void store_sum(double* out, const Real* row) const {
        const double sum = block_sum<Real, double>(counts_ ? *row : 0);
        if (threadIdx.x == 0) *out = sum;
    }

    // Each sum is shared among as many threads as the block can spare for it.
    HPVAR_METHOD void store_moments(double* out, Real* terms, int count, const Real* target) const {
        terms[count * STRIDE] = *target;
        for (int k = 0; !counts_ && k <= count; ++k) terms[k * STRIDE] = 0;
        __syncthreads();

        const int moments = count * (count + 3) / 2, sharers = THREADS / moments;
        const int moment = threadIdx.x % moments, share = threadIdx.x / moments;
        int j = 0, k = moment;
        while (k > j + 1) k -= j++ + 2;
        const Real* const a = terms - threadIdx.x + j * STRIDE;
        const Real* const b = terms - threadIdx.x + (k <= j ? k : count) * STRIDE;
        CarriedSum<Real> sum;
        for (int i = share; share < sharers && i < THREADS; i += sharers) {
            const int trial =
                (i + moment) & (THREADS - 1);  // so that a warp reads across the banks
            sum.add_product(a[trial], b[trial]);
        }
        __syncthreads();
        Real *const highs = terms - threadIdx.x, *const lows = highs + STRIDE;
        highs[threadIdx.x] = sum.high, lows[threadIdx.x] = sum.low;
        __syncthreads();

        if (share == 0) {
            for (int other = moment + moments; other < sharers * moments; other += moments)
                sum.add_product(highs[other], 1), sum.low += lows[other];
            out[moment] = double(sum.high) + double(sum.low);
        }
        __syncthreads();  // before the block's next tile writes to these rows
    }

    HPVAR_METHOD void normals(Real* row) {
        const int j = coordinate_++, k = (j - first_) % STAGE;
        if (stream_.picked) {
            *row = picked_normal<Real>(stream_, origin_, 0, j);
            return;
        }
        const bool sobol = j < stream_.sobol_dimension;
        if (sobol && k == 0) {
            __syncthreads();
            stage_sobol(stream_, origin_, j, parts_);
            __syncthreads();
        }
        if (!sobol && (j % 4 == 0 || j == stream_.sobol_dimension || j == first_))
            drawn_ = random_words(stream_, origin_, 0, j / 4);
        const uint32_t random =
            j & 2 ? (j & 1 ? drawn_.d : drawn_.c) : (j & 1 ? drawn_.b : drawn_.a);
        *row = inverse_normal<Real>(sobol ? sobol_word(parts_, k, 0) : random);
    }

private:
    const Stream& stream_;
    SobolParts& parts_;
    const int64_t origin_;
    const bool counts_;
    const int first_;
    int coordinate_;
    Words<uint32_t> drawn_ = {};
};

}  // namespace hpvar
