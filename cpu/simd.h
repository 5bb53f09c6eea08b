// The vector operations that a compiler does not find by itself in a plain loop.
// Everything else in cpu/ is scalar code under "omp simd".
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
constexpr int VECTOR_BYTES = 0;  // no permutation by a variable index: one lane at a time
#endif

#ifdef __AVX2__
typedef uint32_t Lanes __attribute__((vector_size(VECTOR_BYTES), may_alias));
typedef uint64_t WideLanes __attribute__((vector_size(VECTOR_BYTES)));

// Lane i of the result is lane index[i] of the row; only the low bits of the index count.
HPVAR_INLINE Lanes permute(Lanes row, Lanes index) {
#ifdef __AVX512F__
    return Lanes(_mm512_maskz_permutexvar_epi32(0xFFFF, __m512i(index), __m512i(row)));
#else
    return Lanes(_mm256_permutevar8x32_epi32(__m256i(row), __m256i(index)));
#endif
}

// Each 64-bit lane holds one 32-bit word. Its upper half is never read, and so never cleared.
HPVAR_INLINE void multiply_wide(WideLanes x, uint32_t factor, WideLanes& high, WideLanes& low) {
#ifdef __AVX512F__
    low = WideLanes(_mm512_maskz_mul_epu32(0xFF, __m512i(x), _mm512_set1_epi64(factor)));
#else
    low = WideLanes(_mm256_mul_epu32(__m256i(x), _mm256_set1_epi64x(factor)));
#endif
    high = low >> 32;
}
#endif

}  // namespace
}  // namespace hpvar
