// Pseudo-random normals for one tile, a coordinate at a time.
#pragma once

#include "cursor.h"
#include "hpvar/normal.h"

namespace hpvar {
namespace {

using Floats = Vector<float>;
using Integers = Vector<int32_t>;

// The distance of a uniform from 0 or from 1, whichever is nearer, in units of 2^-32.
HPVAR_INLINE Integers folded(Integers bits) { return bits ^ bits >> 31; }

constexpr int32_t CENTRE_FROM = 1 << 22;

// The normals of uniforms p from 2^-10 to 1 - 2^-10. There the quantile over 2^32 (p - 1/2) is a
// rational function of p (1 - p), to 1.4e-7; tools/fit_special_functions.py prints the
// coefficients.
HPVAR_INLINE Floats central_normals(Integers bits) {
    // The scaling by 2^-32 is done on the exponent, since the multipliers are the busiest units.
    const Floats p = Floats(Integers(__builtin_convertvector(folded(bits), Floats)) - (32 << 23));
    const Floats v = p - p * p;
    const Floats top =
        polynomial(v, 1.71280712e-9f, 1.32293659e-9f, 1.6975336e-10f, 5.13936678e-12f,
                   3.91556638e-14f, 6.76024926e-17f, 1.71180507e-20f);
    const Floats bottom = polynomial(v, 1.0f, 4.9259327f, 2.14277178f, 0.198471426f, 0.00478425378f,
                                     3.04541811e-5f, 4.47513347e-8f, 9.41370573e-12f);
    return __builtin_convertvector(bits ^ INT32_MIN, Floats) * top / bottom;
}

// As inverse_normal, which only one uniform in 500 is left to.
HPVAR_INLINE void invert(const uint32_t* bits, int count, float* out) {
    constexpr int WIDTH = LANES<float>, WAYS = 32 / WIDTH;
    int with_tails[TILE / 32 + 1], found = 0;
    for (int i = 0; i < count; i += 32) {
        const Integers* words = (const Integers*)(bits + i);
        Integers least = folded(words[0]);
        Floats z[WAYS];
        HPVAR_UNROLL
        for (int way = 0; way < WAYS; ++way) {
            z[way] = central_normals(words[way]);
            least = smaller(least, folded(words[way]));
        }
        HPVAR_UNROLL
        for (int way = 0; way < WAYS; ++way) ((Floats*)(out + i))[way] = z[way];
        with_tails[found] = i;
        found += lanes_set(least < CENTRE_FROM) != 0;
    }
    while (found--) {
        const int i = with_tails[found];
        uint32_t lanes = 0;
        HPVAR_UNROLL
        for (int k = 0; k < 32; k += WIDTH)
            lanes |= lanes_set(folded(*(const Integers*)(bits + i + k)) < CENTRE_FROM) << k;
        do {
            const int k = i + __builtin_ctz(lanes);
            out[k] = inverse_normal<float>(bits[k]);
        } while (lanes &= lanes - 1);
    }
}

HPVAR_INLINE void invert(const uint32_t* bits, int count, double* out) {
    interleaved(out, count, [=](int i) { return inverse_normal<double>(bits[i]); });
}

template <typename Real>
class RandomTile {
public:
    // Only about the first `count` trials are drawn.
    RandomTile(const Stream& stream, int64_t origin, int count)
        : seed_(stream.seed), origin_(origin), count_((count + 63) & -64) {}

    __attribute__((noinline, flatten)) void fill(int coordinate, Table<Real>& table) {
        if (coordinate / 4 != quad_) draw(quad_ = coordinate / 4);
        invert(bits_[coordinate % 4], count_, table.at);
    }

private:
    void draw(uint32_t quad) {
        const uint64_t seed = seed_, origin = origin_;
        const int count = count_;
#ifdef __AVX2__
        if (origin >> 32 == (origin + count - 1) >> 32) return draw_wide(quad);
#endif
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

#ifdef __AVX2__
    // Even and odd trials take a vector of wide lanes each, and are interleaved when stored. The
    // trials share their high word, so half of the first two rounds is done outside the loop.
    void draw_wide(uint32_t quad) {
        const uint64_t seed = seed_;
        const int count = count_;
        const WideWords quads = WideWords{} + quad, high = WideWords{} + (origin_ >> 32);
        WideWords trial;
        for (int i = 0; i < LANES<uint64_t>; ++i) trial[i] = origin_ + 2 * i;
        for (int i = 0; i < count; i += LANES<uint32_t>, trial += LANES<uint32_t>) {
            const auto even = random_bits(seed, trial, high, quads);
            const auto odd = random_bits(seed, trial + 1, high, quads);
            store(bits_[0] + i, even.a, odd.a);
            store(bits_[1] + i, even.b, odd.b);
            store(bits_[2] + i, even.c, odd.c);
            store(bits_[3] + i, even.d, odd.d);
        }
    }

    static void store(uint32_t* out, WideWords even, WideWords odd) {
        *(Vector<uint32_t>*)out = low_halves(even, odd);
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
