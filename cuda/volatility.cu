#include "hpvar/volatility.h"
#include "program.cuh"

HPVAR_PROGRAM(volatility_paths, RangeTile, float, float32)
HPVAR_PROGRAM(volatility_paths, RangeTile, double, float64)
