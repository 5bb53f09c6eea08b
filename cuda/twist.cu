#include "hpvar/twist.h"
#include "program.cuh"

HPVAR_PROGRAM(twisted, RangeTile, float, float32)
HPVAR_PROGRAM(twisted, RangeTile, double, float64)
