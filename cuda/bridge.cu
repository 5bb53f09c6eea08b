#include "book_shares.cuh"
#include "hpvar/bridge.h"

using namespace hpvar;

HPVAR_BOOK_KERNEL(bridge_float32, BridgePlan<float>, float, 1)
HPVAR_BOOK_KERNEL(bridge_float64, BridgePlan<double>, double, 1)
