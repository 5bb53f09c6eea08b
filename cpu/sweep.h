// Runs the sweeps of include/hpvar/sweeps.h. One thread takes a whole piece of the items, so the
// order of a sum does not depend on the threads.
#pragma once

#include <algorithm>
#include <stdexcept>
#include <string>
#include <vector>

#include "hpvar/sweeps.h"

namespace hpvar {

constexpr int64_t PIECE = 1 << 14;

template <typename Plan>
void map_items(const Plan plan, int64_t count, int threads) {
#pragma omp parallel for num_threads(threads) schedule(static) firstprivate(plan)
    for (int64_t i = 0; i < count; ++i) visit(plan, i);
}

template <typename Plan>
void tally_items(const Plan plan, int64_t count, int bins, int threads, double* sums) {
    // A piece's table starts with a bin for the items that have none, which saves a branch.
    const int64_t length = std::max<int64_t>(PIECE, 32 * bins), width = 2 * (bins + 8);
    const int64_t pieces = (count + length - 1) / length;
    std::vector<double> tables(pieces * width);
#pragma omp parallel for num_threads(threads) schedule(static) firstprivate(plan)
    for (int64_t piece = 0; piece < pieces; ++piece) {
        double* const table = tables.data() + piece * width + 2;
        for (int64_t i = piece * length, stop = std::min(i + length, count); i < stop; ++i) {
            const Entry entry = visit(plan, i);
            table[2 * entry.bin] += entry.first, table[2 * entry.bin + 1] += entry.second;
        }
    }
    for (int64_t piece = 0; piece < pieces; ++piece)
        for (int k = 0; k < 2 * bins; ++k) sums[k] += tables[piece * width + 2 + k];
}

// Each thread lists its items from the start of its own share of `out`. The lists are then joined.
template <typename Plan>
int64_t select_items(const Plan plan, int64_t count, int threads, int64_t* out) {
    const auto start = [=](int share) { return count * share / threads; };
    std::vector<int64_t> found(threads);
#pragma omp parallel for num_threads(threads) schedule(static) firstprivate(plan)
    for (int share = 0; share < threads; ++share) {
        int64_t* next = out + start(share);
        for (int64_t i = start(share), stop = start(share + 1); i < stop; ++i) {
            *next = i;
            next += visit(plan, i).bin >= 0;
        }
        found[share] = next - (out + start(share));
    }
    int64_t total = found[0];
    for (int share = 1; share < threads; total += found[share++])
        memmove(out + total, out + start(share), found[share] * sizeof *out);
    return total;
}

inline void sweep_named(const std::string& name, const void* plan, int64_t count, int bins,
                        int threads, double* sums) {
#define HPVAR_MAP(Plan) \
    if (name == #Plan) return map_items(*static_cast<const Plan*>(plan), count, threads);
#define HPVAR_TALLY(Plan) \
    if (name == #Plan)    \
        return tally_items(*static_cast<const Plan*>(plan), count, bins, threads, sums);
    HPVAR_MAPS(HPVAR_MAP)
    HPVAR_TALLIES(HPVAR_TALLY)
    throw std::invalid_argument("There is no sweep named " + name + ".");
}

inline int64_t select_named(const std::string& name, const void* plan, int64_t count, int threads,
                            int64_t* out) {
#define HPVAR_SELECT(Plan) \
    if (name == #Plan) return select_items(*static_cast<const Plan*>(plan), count, threads, out);
    HPVAR_SELECTIONS(HPVAR_SELECT)
    throw std::invalid_argument("The sweep " + name + " selects nothing.");
}

}  // namespace hpvar
