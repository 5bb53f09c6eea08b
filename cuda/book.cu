#include "book_shares.cuh"
#include "hpvar/book.h"

using namespace hpvar;

HPVAR_BOOK_KERNEL(book_float32, BookPlan<float>, float, 2)
HPVAR_BOOK_KERNEL(book_float64, BookPlan<double>, double, 1)
