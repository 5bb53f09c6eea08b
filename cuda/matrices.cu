// The kernels that prepare a delta-gamma loss. A job needs most of them, so they compile together.
#include "cholesky.cuh"
#include "entries.cuh"
#include "products.cuh"
