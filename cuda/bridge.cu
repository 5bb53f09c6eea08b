#include "hpvar/bridge.h"
#include "trial_tile.cuh"

using namespace hpvar;

HPVAR_TRIAL_KERNEL(bridge_float32, BridgePlan<float>, float)
HPVAR_TRIAL_KERNEL(bridge_float64, BridgePlan<double>, double)
