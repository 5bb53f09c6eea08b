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
#endif

}  // namespace
}  // namespace hpvar
