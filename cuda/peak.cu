#include "hpvar/peak.h"
#include "trial_tile.cuh"

using namespace hpvar;

HPVAR_TRIAL_KERNEL(peak_float32, PeakPlan<float>, float)
HPVAR_TRIAL_KERNEL(peak_float64, PeakPlan<double>, double)
