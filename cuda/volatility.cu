#include "hpvar/volatility.h"
#include "trial_tile.cuh"

using namespace hpvar;

HPVAR_TRIAL_KERNEL(volatility_float32, VolatilityPlan<float>, float)
HPVAR_TRIAL_KERNEL(volatility_float64, VolatilityPlan<double>, double)
