#include "hpvar/book.h"
#include "trial_tile.cuh"

using namespace hpvar;

HPVAR_TRIAL_KERNEL(book_float32, BookPlan<float>, float)
HPVAR_TRIAL_KERNEL(book_float64, BookPlan<double>, double)
