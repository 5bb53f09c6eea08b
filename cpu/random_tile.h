// Pseudo-random normals for one tile, a coordinate at a time.
#pragma once

#include "cursor.h"
#include "hpvar/normal.h"

namespace hpvar {
namespace {

template <typename Real>
class RandomTile {
public:
    // Only about the first `count` trials are drawn.
    RandomTile(const Stream& stream, int64_t origin, int count)
        : seed_(stream.seed), origin_(origin), count_((count + 63) & -64) {}

    __attribute__((noinline, flatten)) void fill(int coordinate, Table<Real>& table) {
        if (coordinate / 4 != quad_) draw(quad_ = coordinate / 4);
        const uint32_t* bits = bits_[coordinate % 4];
        interleaved(table.at, count_, [=](int i) { return inverse_normal<Real>(bits[i]); });
    }

private:
#ifdef __AVX2__
    // Even and odd trials take a vector of wide lanes each, and are interleaved when stored.
    void draw(uint32_t quad) {
        const uint64_t seed = seed_;
        const int count = count_;
        const WideWords quads = WideWords{} + quad;
        WideWords trial;
        for (int i = 0; i < LANES<uint64_t>; ++i) trial[i] = origin_ + 2 * i;
        for (int i = 0; i < count; i += LANES<uint32_t>, trial += LANES<uint32_t>) {
            const auto even = random_bits(seed, trial, trial >> 32, quads);
            const auto odd = random_bits(seed, trial + 1, (trial + 1) >> 32, quads);
            store(bits_[0] + i, even.a, odd.a);
            store(bits_[1] + i, even.b, odd.b);
            store(bits_[2] + i, even.c, odd.c);
            store(bits_[3] + i, even.d, odd.d);
        }
    }

    static void store(uint32_t* out, WideWords even, WideWords odd) {
        *(Vector<uint32_t>*)out = Vector<uint32_t>((even & 0xFFFFFFFF) | odd << 32);
    }
#else
    void draw(uint32_t quad) {
        const uint64_t seed = seed_, origin = origin_;
        const int count = count_;
#pragma omp simd
        for (int i = 0; i < count; ++i) {
            const uint64_t trial = origin + i;
            const auto words = random_bits(seed, uint32_t(trial), uint32_t(trial >> 32), quad);
            bits_[0][i] = words.a;
            bits_[1][i] = words.b;
            bits_[2][i] = words.c;
            bits_[3][i] = words.d;
        }
    }
#endif

    const uint64_t seed_;
    const int64_t origin_;
    const int count_;
    int quad_ = -1;
    alignas(64) uint32_t bits_[4][TILE];
};

}  // namespace
}  // namespace hpvar
