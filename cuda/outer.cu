#include "hpvar/outer.h"
#include "trial_tile.cuh"

using namespace hpvar;

HPVAR_TRIAL_KERNEL(outer_float64, OuterPlan, double)
