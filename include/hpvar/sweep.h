// A sweep visits each item of some arrays once, in any order. Each kind is an overload
//   visit(const SomePlan& plan, int64_t i)
// whose plan is a Sweep of hpvar/_compute/inputs/sweeps.py. It may write that item's entries of its
// outputs, and may return an Entry, which its backend then sums by bin in a fixed order.
#pragma once

#include "common.h"

namespace hpvar {

struct Entry {
    int bin;  // or -1 for none
    double first, second;
};

HPVAR_INLINE void visit(const Take& plan, int64_t i) {
    const int64_t from = plan.which ? plan.which[i] : i;
    for (int k = 0; k < plan.column_count; ++k)
        plan.columns[k].out[i] = plan.columns[k].source[from];
}

HPVAR_INLINE void visit(const Scatter& plan, int64_t i) {
    plan.out[plan.which[i]] = plan.source[i];
}

HPVAR_INLINE void visit(const Blend& plan, int64_t i) {
    plan.out[i] = (plan.first ? plan.first[i] : 0) + (plan.constant + plan.factor * plan.second[i]);
}

HPVAR_INLINE void visit(const Numbers& plan, int64_t i) {
    plan.out[i] = plan.start + i / plan.repeats;
}

}  // namespace hpvar
