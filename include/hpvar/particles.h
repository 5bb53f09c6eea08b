// Sweeps over the particles of splitting. hpvar/_compute/inputs/particles.py says what each gives.
#pragma once

#include "sweep.h"

namespace hpvar {

HPVAR_INLINE bool is_above(const Particles& particles, int64_t i, Level level) {
    const double loss = particles.losses[i];
    return (loss > level.loss) | ((loss == level.loss) & (particles.lengths[i] > level.length));
}

HPVAR_INLINE Entry visit(const Cull& plan, int64_t i) {
    const int population = int(plan.populations[i]);
    const bool above = is_above(plan.particles, i, plan.level);
    const bool wanted = plan.weights ? !above & (plan.weights[population] > 0) : above;
    return {population | (wanted - 1), 1, 0};
}

HPVAR_INLINE void visit(const Parents& plan, int64_t i) {
    const int64_t population = plan.populations[i];
    const Brood brood = plan.broods[population];
    const double share = (double(i - population * plan.size) + brood.offset) / double(plan.size);
    const int64_t place = int64_t(share * double(brood.count));
    plan.out[i] = plan.survivors[brood.start + (place < brood.count ? place : brood.count - 1)];
}

HPVAR_INLINE Entry visit(const Accept& plan, int64_t i) {
    const Particles &now = plan.particles, &next = plan.proposals;
    const bool accepted = is_above(next, i, plan.level);
    now.columns[i] = accepted ? next.columns[i] : i;
    if (accepted) {
        now.losses[i] = next.losses[i], now.lengths[i] = next.lengths[i];
        if (now.gaps) now.gaps[i] = next.gaps[i];
    }
    return {0, double(accepted), 0};
}

}  // namespace hpvar
