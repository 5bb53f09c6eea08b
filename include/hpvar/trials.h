// A trial kernel turns the normals of each trial into a column of numbers. Each is an overload
//   run_trials(Tile& tile, Real* scratch, const SomePlan& plan, Columns columns)
// whose plan is a TrialPlan of hpvar/_compute/inputs/trials.py.
//
// Besides what basket.h lists, its Tile has:
//   origin()        the number of its trial 0
//   wanted(f)       call f(i, column) for each trial i that has a column of the output
//   update(row, f)  set row[i] = f(i), where f is a long chain of operations
//   strips(rows, n, spare, f)
//                   call f(first trial, z) for each strip of the trials, where z stands for that
//                   strip of n rows; it may be a copy, in n / 16 + 1 `spare` rows
//   correlate(w, z, first, n, out)
//                   set a strip of PANEL rows to the sums of w[k][row] z[first + k], for k < n
#pragma once

#include "rows.h"

namespace hpvar {

// Both arrays have a column for each trial, and rows that are a stride apart.
struct Columns {
    const double* given;  // null, unless the kernel takes numbers in place of drawing them
    double* out;
    int64_t stride, given_stride;
};

}  // namespace hpvar
