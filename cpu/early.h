// Chooses a solver of early exercise, and reads its premium at given points or as a curve.
#pragma once

#include <array>
#include <memory>

#include "early_american.h"
#include "early_bermudan.h"
#include "early_lattice.h"

namespace hpvar::early {

enum Method { QUADRATURE, FINITE_DIFFERENCE, BINOMIAL };

struct Scheme {
    int method;
    long steps, points;  // of a lattice
    Vector times;        // of exercise, or none for an American
};

inline std::unique_ptr<Solution> solve(const Scheme& scheme, const Put& put, double low,
                                       double high) {
    const Vector& times = scheme.times;
    if (scheme.method == BINOMIAL) {
        return std::make_unique<Binomial>(put, times, low, high, scheme.steps);
    }
    if (scheme.method == QUADRATURE) {
        if (!times.empty()) return std::make_unique<Bermudan>(put, times, low, high);
        auto american = std::make_unique<American>(put);
        if (american->solved) return american;
        // What is left has next to no volatility or next to no premium, so a lattice does well.
    }
    return std::make_unique<FiniteDifference>(put, times, low, high, scheme.steps, scheme.points);
}

// The premium at ascending x. It is given as zero where the put is known to be exercised.
inline void premiums(const Scheme& scheme, const Put& put, const double* x, long count,
                     double* out) {
    const auto solution = solve(scheme, put, x[0], x[count - 1]);
    for (long i = 0; i < count; ++i)
        out[i] = solution->exercised(x[i]) ? 0 : solution->premium(x[i]);
}

// The highest x at which an American is exercised today, or infinity if none is known.
inline double boundary(const Put& put) { return American(put).exercise_to; }

// The premium as a piecewise cubic: for each piece its first x, then coefficients from the highest.
class CurveFit {
public:
    Vector pieces;

    CurveFit(const Scheme& scheme, const Put& put, double low, double high)
        : solution(solve(scheme, put, low, high)),
          deviation(put.vol * std::sqrt(put.years)),
          tolerance(scheme.method == QUADRATURE ? 2e-8 : 1e-7) {
        const double from = std::clamp(solution->exercise_from, low, high);
        const double to = std::clamp(solution->exercise_to, from, high);
        cover(low, from);
        if (from < to) pieces.insert(pieces.end(), {from, 0, 0, 0, 0});
        cover(to, high);
    }

private:
    using Values = std::array<double, 4>;  // at the ends and thirds of an interval

    std::unique_ptr<Solution> solution;
    double deviation, tolerance;

    // Starts from intervals too short for the premium to rise and fall unseen.
    void cover(double from, double to) {
        const int count = int(std::ceil((to - from) / (2 * deviation)));
        for (int i = 0; i < count; ++i) {
            const double length = (to - from) / count, start = from + i * length;
            Values values;
            for (int k = 0; k < 4; ++k) values[k] = solution->premium(start + k * length / 3);
            halve(start, length, values, 12);
        }
    }

    // If a cubic predicts the three points between its own, those of the halves are far better.
    void halve(double start, double length, const Values& v, int depth) {
        const auto at = [&](int sixths) { return solution->premium(start + sixths * length / 6); };
        const Values left = {v[0], at(1), v[1], at(3)}, right = {left[3], v[2], at(5), v[3]};
        const double error =
            std::max({std::abs(left[1] - (5 * v[0] + 15 * v[1] - 5 * v[2] + v[3]) / 16),
                      std::abs(left[3] - (9 * (v[1] + v[2]) - v[0] - v[3]) / 16),
                      std::abs(right[2] - (v[0] - 5 * v[1] + 15 * v[2] + 5 * v[3]) / 16)});
        // A call's premium is this one divided by exp(x).
        const double allowed = tolerance * std::clamp(std::exp(start), .01, 1.);
        if (depth && error > allowed * std::max(1., std::abs(v[0]))) {
            halve(start, length / 2, left, depth - 1);
            halve(start + length / 2, length / 2, right, depth - 1);
        } else {
            add(start, length / 6, left);
            add(start + length / 2, length / 6, right);
        }
    }

    void add(double start, double h, const Values& v) {
        const double first = v[1] - v[0], second = v[2] - 2 * v[1] + v[0];
        const double third = v[3] - 3 * (v[2] - v[1]) - v[0];
        pieces.insert(pieces.end(), {start, third / (6 * h * h * h), (second - third) / (2 * h * h),
                                     (first - second / 2 + third / 3) / h, v[0]});
    }
};

inline Vector curve(const Scheme& scheme, const Put& put, double low, double high) {
    return CurveFit(scheme, put, low, high).pieces;
}

}  // namespace hpvar::early
