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

// The coefficients, from the highest, of the cubic through four values that are h apart.
inline std::array<double, 4> cubic(const std::array<double, 4>& v, double h) {
    const double first = v[1] - v[0], second = v[2] - 2 * v[1] + v[0];
    const double third = v[3] - 3 * (v[2] - v[1]) - v[0];
    return {third / (6 * h * h * h), (second - third) / (2 * h * h),
            (first - second / 2 + third / 3) / h, v[0]};
}

// The highest x at which an American is exercised today, or infinity if none is known.
inline double boundary(const Put& put) { return American(put).exercise_to; }

// An American with one boundary above which it is held, for a table: that boundary, the distance
// over which the premium there would fall to zero at its first slope, any lower boundary, and the
// premium at `count` multiples of that distance. A `call` is the put that mirrors it, with its
// premium over exp(x). All are NaN if there is no such boundary.
inline void profile(const Put& put, bool call, const double* multiples, long count, double* out) {
    const American american(put);
    const double edge = american.exercise_to, deviation = put.vol * std::sqrt(put.years);
    if (!std::isfinite(edge)) return std::fill(out, out + 3 + count, NAN);
    const double d1 = (edge + put.drift() * put.years) / deviation + deviation;
    const double carry = -put.dividend * put.years, first = american.premium(edge);
    const double slope = std::exp(edge) * (std::exp(carry) * Normal(d1).below - std::expm1(carry));
    const double width = first / (slope + call * first);
    out[0] = edge, out[1] = width > 0 ? width : NAN, out[2] = american.exercise_from;
    for (long k = 0; k < count; ++k) {
        const double x = edge + width * multiples[k];
        out[3 + k] = american.premium(x) * (call ? std::exp(-x) : 1);
    }
}

// An American's premium and its first two derivatives in x, or NaN if it is exercised there. The
// second jumps at a boundary, so the differences stay on one side.
inline void derivatives(const Scheme& scheme, const Put& put, double x, double* out) {
    const double h =
        .005 * std::min(put.vol * std::sqrt(put.years), put.vol * put.vol / std::abs(put.drift()));
    const auto solution = solve(scheme, put, x - 3 * h, x + 3 * h);
    if (solution->exercised(x)) return std::fill(out, out + 3, NAN);
    const double first = x > solution->exercise_to
                             ? std::max(x - 1.5 * h, solution->exercise_to)
                             : std::min(x - 1.5 * h, solution->exercise_from - 3 * h);
    std::array<double, 4> v;
    for (int k = 0; k < 4; ++k) v[k] = solution->premium(first + k * h);
    const auto [a, b, c, _] = cubic(v, h);
    const double u = x - first;
    out[0] = solution->premium(x);
    out[1] = (3 * a * u + 2 * b) * u + c, out[2] = 6 * a * u + 2 * b;
}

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
        const auto [a, b, c, d] = cubic(v, h);
        pieces.insert(pieces.end(), {start, a, b, c, d});
    }
};

inline Vector curve(const Scheme& scheme, const Put& put, double low, double high) {
    return CurveFit(scheme, put, low, high).pieces;
}

}  // namespace hpvar::early
