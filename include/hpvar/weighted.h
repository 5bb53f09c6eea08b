// Sweeps over weighted draws. hpvar/_compute/inputs/weighted.py says what each gives.
#pragma once

#include "order.h"
#include "sweep.h"

namespace hpvar {

// Adding zero gives -0 the key of 0.
HPVAR_INLINE Entry visit(const KeyBins& plan, int64_t i) {
    const uint64_t place = order_key(plan.losses[i] + 0.0) - plan.low;
    if (place > plan.high - plan.low) return {-1, 0, 0};
    return {int(place >> plan.shift), plan.weights[i], 1};
}

HPVAR_INLINE Entry visit(const WeightsBetween& plan, int64_t i) {
    const double loss = plan.losses[i], weight = plan.weights[i] / plan.unit;
    return {((loss >= plan.low) & (loss <= plan.high)) - 1, weight, weight * weight};
}

HPVAR_INLINE Entry visit(const StratumSums& plan, int64_t i) {
    return {int(plan.strata[i]), plan.weights[i], 1};
}

HPVAR_INLINE Entry visit(const TailSums& plan, int64_t i) {
    const int stratum = plan.strata ? int(plan.strata[i]) : 0;
    const double excess = plan.losses[i] - plan.threshold, weight = plan.weights[i];
    const double beyond = excess > 0, *const means = plan.means + 2 * stratum;
    return {plan.replicates ? int(plan.replicates[i]) : stratum, weight * (beyond - means[0]),
            weight * ((excess > 0 ? excess : 0) - means[1])};
}

HPVAR_INLINE Entry visit(const Screen& plan, int64_t i) {
    const int64_t size = int64_t(1) << plan.replicate_bits;
    const double chance = plan.chances[int(plan.strata[i])];
    const bool kept = (i < plan.untwisted) | (double(i & (size - 1)) < chance * double(size));
    return {kept ? int(i >> plan.replicate_bits) : -1, 1, 0};
}

HPVAR_INLINE void visit(const Reweigh& plan, int64_t i) {
    const double weight = plan.weights[i], sure = plan.untwisted * weight;
    plan.out[i] = weight / (sure + plan.chances[int(plan.strata[i])] * (1 - sure));
}

}  // namespace hpvar
