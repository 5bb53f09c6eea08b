#include "book_tile.cuh"
#include "hpvar/outer.h"
#include "program.cuh"

HPVAR_PROGRAM(outer_paths, BookTile, double, float64)
