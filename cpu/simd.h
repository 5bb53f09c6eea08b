// Vector types, and what a compiler does not find by itself in a plain loop.
#pragma once

#include "hpvar/common.h"

#ifdef __AVX2__
#include <immintrin.h>
#endif

namespace hpvar {
namespace {

#if defined(__AVX512F__)
constexpr int VECTOR_BYTES = 64;
#elif defined(__AVX2__)
constexpr int VECTOR_BYTES = 32;
#else
constexpr int VECTOR_BYTES = 16;
#endif

template <typename T>
struct VectorOf {
    typedef T type __attribute__((vector_size(VECTOR_BYTES), may_alias));
};

template <typename T>
using Vector = typename VectorOf<T>::type;

template <typename T>
constexpr int LANES = VECTOR_BYTES / sizeof(T);

// Sets out[i] = f(i) for i below count. One call of a special function is a long chain of dependent
// operations, so four vectors of them run side by side.
template <typename T, typename F>
HPVAR_INLINE void interleaved(T* out, int count, F f) {
    const int length = count / 4;
#pragma omp simd
    for (int i = 0; i < length; ++i) {
        const T a = f(i), b = f(length + i), c = f(2 * length + i), d = f(3 * length + i);
        out[i] = a, out[length + i] = b, out[2 * length + i] = c, out[3 * length + i] = d;
    }
    for (int i = 4 * length; i < count; ++i) out[i] = f(i);
}

// A polynomial in each lane of x, highest power first.
template <typename Value, typename First, typename... Rest>
HPVAR_INLINE Value polynomial(Value x, First first, Rest... rest) {
    return horner(x, first - Value{}, (rest - Value{})...);
}

// One bit for each lane of a comparison that holds.
HPVAR_INLINE uint32_t lanes_set(Vector<int32_t> holds) {
#if defined(__AVX512F__)
    return _mm512_movepi32_mask(__m512i(holds));
#elif defined(__AVX2__)
    return _mm256_movemask_ps(__m256(holds));
#else
    return (holds[0] & 1) | (holds[1] & 2) | (holds[2] & 4) | (holds[3] & 8);
#endif
}

#ifdef __AVX2__
// Word i of the result is word index[i] of the row; only the low bits of the index count.
HPVAR_INLINE Vector<uint32_t> permute(Vector<uint32_t> row, Vector<uint32_t> index) {
#ifdef __AVX512F__
    return Vector<uint32_t>(_mm512_maskz_permutexvar_epi32(0xFFFF, __m512i(index), __m512i(row)));
#else
    return Vector<uint32_t>(_mm256_permutevar8x32_epi32(__m256i(row), __m256i(index)));
#endif
}

// Each 64-bit lane holds one 32-bit word. Its upper half is never read, and so never cleared.
using WideWords = Vector<uint64_t>;

HPVAR_INLINE void multiply_wide(WideWords x, uint32_t factor, WideWords& high, WideWords& low) {
#ifdef __AVX512F__
    low = WideWords(_mm512_maskz_mul_epu32(0xFF, __m512i(x), _mm512_set1_epi64(factor)));
#else
    low = WideWords(_mm256_mul_epu32(__m256i(x), _mm256_set1_epi64x(factor)));
#endif
    high = low >> 32;
}

// The words of two such vectors, in turn.
HPVAR_INLINE Vector<uint32_t> low_halves(WideWords even, WideWords odd) {
#ifdef __AVX512F__
    return Vector<uint32_t>(_mm512_mask_blend_epi32(0xAAAA, __m512i(even), __m512i(odd << 32)));
#else
    return Vector<uint32_t>(_mm256_blend_epi32(__m256i(even), __m256i(odd << 32), 0xAA));
#endif
}
#endif

}  // namespace
}  // namespace hpvar
