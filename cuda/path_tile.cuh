// The Tile that the code in include/hpvar runs on: a block's trials, with rows of scratch.
//
// The number of assets is not known at compile time, so the rows lie in global memory. Each
// resident block reuses its own, with coalesced access, and a thread touches only its own columns,
// so they need no barriers.
#pragma once

#include "normal_tile.cuh"

namespace hpvar {

template <typename Real>
class PathTile {
public:
    static constexpr int STRIDE = THREADS * TRIALS, GROUP = 1;

    HPVAR_METHOD PathTile(const Stream& stream, SobolParts& parts, int64_t origin, int64_t paths,
                          int64_t length)
        : stream_(stream),
          parts_(parts),
          origin_(origin),
          count_(smaller(length, paths - origin)) {}

    HPVAR_METHOD int64_t origin() const { return origin_; }

    template <typename F>
    HPVAR_METHOD void each(F f) const {
        HPVAR_UNROLL
        for (int r = 0; r < TRIALS; ++r)
            if (place(r) < count_) f(place(r));
    }

    template <typename F>
    HPVAR_METHOD void each_group(F f) const {
        each(f);
    }

    template <typename F>
    HPVAR_METHOD void store_sum(double* out, F f) const {
        double sum = 0;
        each([&](int i) { sum += f(i); });
        sum = block_sum(sum);
        if (threadIdx.x == 0) *out = sum;
    }

    HPVAR_METHOD void normals(Real* row) {
        const int j = coordinate_++, k = j % STAGE;
        if (stream_.picked) {
            HPVAR_UNROLL
            for (int r = 0; r < TRIALS; ++r)
                row[place(r)] = picked_normal<Real>(stream_, origin_, r, j);
            return;
        }
        const bool sobol = j < stream_.sobol_dimension;
        if (sobol && k == 0) {
            __syncthreads();
            stage_sobol(stream_, origin_, j, parts_);
            __syncthreads();
        }
        HPVAR_UNROLL
        for (int r = 0; r < TRIALS; ++r) {
            if (!sobol && (j % 4 == 0 || j == stream_.sobol_dimension))
                drawn_[r] = random_words(stream_, origin_, r, j / 4);
            const Words<uint32_t>& w = drawn_[r];
            const uint32_t random = j & 2 ? (j & 1 ? w.d : w.c) : (j & 1 ? w.b : w.a);
            row[place(r)] = inverse_normal<Real>(sobol ? sobol_word(parts_, k, r) : random);
        }
    }

private:
    const Stream& stream_;
    SobolParts& parts_;
    const int64_t origin_;
    const int count_;
    int coordinate_ = 0;
    Words<uint32_t> drawn_[TRIALS] = {};
};

}  // namespace hpvar
