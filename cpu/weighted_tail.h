// The quantiles of one row of weighted losses, and the excess beyond them, without a sort.
#pragma once

#include <algorithm>
#include <cstdint>
#include <utility>
#include <vector>

namespace hpvar {

// The scenarios come in batches, which end at `ends`. For each of `count` masses, sets `quantiles`
// to the least loss that is exceeded with at most that weight, and excesses[mass][batch] to the
// weighted sum of the excesses over it. squares[mass] is the sum of the squared weights from it on.
inline void weighted_tail(const double* losses, const double* weights, const int64_t* ends,
                          long batches, const double* masses, long count, double* quantiles,
                          double* excesses, double* squares) {
    constexpr int BINS = 512;
    const long size = ends[batches - 1];
    double low = losses[0], high = low;
#pragma omp simd reduction(min : low) reduction(max : high)
    for (long i = 0; i < size; ++i) {
        low = losses[i] < low ? losses[i] : low;
        high = losses[i] > high ? losses[i] : high;
    }

    // Bins run from the worst loss down. Only the one that holds a quantile is sorted.
    const double density = high - low > 1e-300 ? (BINS - 1) / (high - low) : 0;
    std::vector<int> bins(size), next(size), first(BINS, -1);
    std::vector<double> heights(BINS);
#pragma omp simd
    for (long i = 0; i < size; ++i) bins[i] = int((high - losses[i]) * density);
    for (long i = 0; i < size; ++i) {
        const int bin = std::clamp(bins[i], 0, BINS - 1);
        heights[bin] += weights[i];
        next[i] = std::exchange(first[bin], int(i));
    }

    std::vector<std::pair<double, double>> inside;
    for (long k = 0; k < count; ++k) {
        double left = masses[k] * (1 + 1e-12), quantile = low;
        int bin = 0;
        for (; bin < BINS && heights[bin] <= left; ++bin) left -= heights[bin];
        inside.clear();
        for (int i = bin < BINS ? first[bin] : -1; i >= 0; i = next[i])
            inside.emplace_back(losses[i], weights[i]);
        std::sort(inside.rbegin(), inside.rend());
        for (const auto& [loss, weight] : inside) {
            quantile = loss;
            if ((left -= weight) < 0) break;
        }

        double square = 0;
        for (long batch = 0; batch < batches; ++batch) {
            double excess = 0;
#pragma omp simd reduction(+ : excess, square)
            for (long i = batch ? ends[batch - 1] : 0; i < ends[batch]; ++i) {
                const double over = losses[i] - quantile, weight = weights[i],
                             counted = over >= 0 ? weight : 0;
                excess += counted * over, square += counted * weight;
            }
            excesses[k * batches + batch] = excess;
        }
        quantiles[k] = quantile, squares[k] = square;
    }
}

}  // namespace hpvar
