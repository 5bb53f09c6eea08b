// Every kind of sweep, by what a backend does with it.
#pragma once

#include "particles.h"
#include "scenarios.h"
#include "weighted.h"

// Those that only write.
#define HPVAR_MAPS(X) X(Take) X(Scatter) X(Blend) X(Numbers) X(Combine) X(Reweigh) X(Parents)

// Those whose items can be selected, as well as summed.
#define HPVAR_SELECTIONS(X) X(InBox) X(KeyBins) X(Screen) X(Cull)

#define HPVAR_TALLIES(X) HPVAR_SELECTIONS(X) X(WeightsBetween) X(StratumSums) X(TailSums) X(Accept)
