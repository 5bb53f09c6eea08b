#include "book_shares.cuh"
#include "hpvar/book.h"

using namespace hpvar;

// From Blackwell on, 128 registers are a few too few.
#if __CUDA_ARCH__ >= 1000
HPVAR_BOOK_KERNEL(book_float32, BookPlan<float>, float, 1)
#else
HPVAR_BOOK_KERNEL(book_float32, BookPlan<float>, float, 2)
#endif
HPVAR_BOOK_KERNEL(book_float64, BookPlan<double>, double, 1)
