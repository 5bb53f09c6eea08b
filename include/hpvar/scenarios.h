// Sweeps over the scenarios of a position. hpvar/_compute/inputs/scenarios.py says what each gives.
#pragma once

#include "functions.h"
#include "sweep.h"

namespace hpvar {

HPVAR_INLINE void visit(const Combine& plan, int64_t i) {
    double sum = 0;
    for (int k = 0; k < plan.term_count; ++k) {
        const RowTerm term = plan.terms[k];
        const double move = plan.moves[term.start + i];
        const double held = smaller(larger(move, -plan.largest_move), plan.largest_move);
        sum += held * (term.slope + held * term.curvature);
    }
    plan.out[i] = plan.level ? plan.level * exponential(sum) : sum;
}

HPVAR_INLINE Entry visit(const InBox& plan, int64_t i) {
    bool inside = true;
    HPVAR_ROLLED
    for (int axis = 0; axis < plan.axes; ++axis) {
        const double x = plan.points[axis * plan.count + i];
        inside &= (plan.low[axis] <= x) & (x < plan.high[axis]);
    }
    return {inside - 1, 1, 0};
}

}  // namespace hpvar
