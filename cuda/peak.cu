#include "hpvar/peak.h"
#include "program.cuh"

HPVAR_PROGRAM(peak, RangeTile, float, float32)
HPVAR_PROGRAM(peak, RangeTile, double, float64)
