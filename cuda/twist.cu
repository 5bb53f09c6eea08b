#include "hpvar/twist.h"
#include "trial_tile.cuh"

using namespace hpvar;

HPVAR_TRIAL_KERNEL(twist_float32, TwistPlan<float>, float)
HPVAR_TRIAL_KERNEL(twist_float64, TwistPlan<double>, double)
