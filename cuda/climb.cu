#include "hpvar/climb.h"
#include "trial_tile.cuh"

using namespace hpvar;

HPVAR_TRIAL_KERNEL(climb_float32, ClimbPlan<float>, float)
HPVAR_TRIAL_KERNEL(climb_float64, ClimbPlan<double>, double)
