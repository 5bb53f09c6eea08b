// An exercise boundary of the American put, by collocation of its integral equation.
//
// The representation is that of Andersen, Lake and Offengenden, "High-Performance American Option
// Pricing": the squared distance from the boundary's limit at expiry is a polynomial through
// Chebyshev points. The equation says that delta is -1 on the boundary. Newton's method solves it,
// because the fixed-point form of that equation is unstable when drift dominates diffusion.
//
// With dividend < rate < 0 the put is exercised between two boundaries. Until they meet, no path
// gets from one to the other without being stopped, so each has an equation of its own.
#pragma once

#include <array>

#include "early_put.h"

namespace hpvar::early {

class Boundary {
public:
    enum Side { LOWER = -1, UPPER = 1 };

    Boundary(const Put& put, Side side) : put(put), side(side) {
        const bool at_strike = side == UPPER && put.dividend <= put.rate;
        limit = at_strike ? 0 : std::log(put.rate / put.dividend);
        const double sharpe = put.drift() / put.vol;
        pace = std::sqrt(std::abs(put.rate) + sharpe * sharpe / 2 + put.vol * put.vol / 8);
    }

    // Finds the boundary for up to `years` left, and returns whether the iteration converged.
    HPVAR_CLONED bool solve(double years) {
        span = area_sine(pace * std::sqrt(years));
        Equation equations[NODES];
        for (int i = 0; i < NODES; ++i) {
            prepare(equations[i], span * chebyshev()[i]);
            depths[i] = guess(equations[i].years);
        }
        for (int iteration = 0; iteration < 40; ++iteration) {
            Row system[NODES];
            for (int i = 0; i < NODES; ++i) system[i] = linearise(equations[i], i);
            eliminate(system);
            double largest = 0;
            for (int i = 0; i < NODES; ++i) {
                const double change = -system[i][NODES];
                const double scale = std::min(depths[i], put.vol * std::sqrt(equations[i].years));
                if (!std::isfinite(change)) return false;
                largest = std::max(largest, std::abs(change) / scale * chebyshev()[i]);
                depths[i] += std::clamp(change, -scale / 2, scale / 2);
            }
            if (largest < 1e-4) return true;  // the next step would be about its square
        }
        return false;
    }

    // The points that are worked on together: those of one integral.
    static constexpr int POINTS = 16;

    // The logarithm of the boundary. It is constant beyond the time that was solved for.
    HPVAR_METHOD void at(const double (&left)[POINTS], double (&levels)[POINTS]) const {
        double places[POINTS];
        Basis weights;
        HPVAR_SIMD
        for (int k = 0; k < POINTS; ++k)
            places[k] = smaller(area_sine(pace * square_root(left[k])) / span, 1.);
        basis(places, weights);
        depth(weights, levels);
        for (double& level : levels) level = limit - side * level;
    }

    double at(double left) const {
        double lefts[POINTS] = {left}, levels[POINTS];
        at(lefts, levels);
        return levels[0];
    }

private:
    static constexpr int NODES = 16;
    using Nodal = std::array<double, NODES>;
    using Row = std::array<double, NODES + 1>;  // a gradient, then its residual
    using Basis = double[NODES][POINTS];

    // The points of the integral over the time that passes before the boundary is met.
    struct alignas(64) Equation {
        double weight[POINTS], inverse_deviation[POINTS], drift[POINTS];
        Basis basis;
        double years;
    };

    Put put;
    Side side;
    double limit;  // at expiry
    // The polynomial's variable is asinh(pace * sqrt(time left)) / span, which spends few nodes on
    // the times when the boundary has all but settled.
    double pace, span = 0;
    Nodal depths{};  // the distances from the limit

    // Chebyshev's extrema on [0, 1], less the one at zero, where the depth is zero.
    static const Nodal& chebyshev() {
        static const Nodal nodes = [] {
            Nodal result;
            for (int i = 0; i < NODES; ++i) result[i] = (1 - std::cos(PI * (i + 1) / NODES)) / 2;
            return result;
        }();
        return nodes;
    }

    // Lagrange's polynomials, in barycentric form.
    static HPVAR_METHOD void basis(const double (&z)[POINTS], Basis& weights) {
        const Nodal& nodes = chebyshev();
        constexpr double nudge = 1e-100;  // lost to rounding, unless z is a node
        double sum[POINTS];
        HPVAR_SIMD
        for (int k = 0; k < POINTS; ++k) sum[k] = .5 / (z[k] + nudge);
        for (int i = 0; i < NODES; ++i) {
            const double top = i == NODES - 1 ? .5 : i % 2 ? 1 : -1, node = nodes[i];
            HPVAR_SIMD
            for (int k = 0; k < POINTS; ++k) sum[k] += weights[i][k] = top / (z[k] - node + nudge);
        }
        HPVAR_SIMD
        for (int k = 0; k < POINTS; ++k) {
            const double inverse = 1 / sum[k];
            HPVAR_UNROLL
            for (int i = 0; i < NODES; ++i) weights[i][k] *= inverse;
        }
    }

    HPVAR_METHOD void depth(const Basis& weights, double (&out)[POINTS]) const {
        double squares[NODES];
        HPVAR_SIMD
        for (int i = 0; i < NODES; ++i) squares[i] = depths[i] * depths[i];
        HPVAR_SIMD
        for (int k = 0; k < POINTS; ++k) {
            double square = 0;
            HPVAR_UNROLL
            for (int i = 0; i < NODES; ++i) square += weights[i][k] * squares[i];
            out[k] = square_root(larger(square, 0.));
        }
    }

    // Joins the behaviour near expiry to the boundary of the perpetual put, if there is one.
    double guess(double left) const {
        const double deviation = put.vol * std::sqrt(left), variance = put.vol * put.vol;
        double early = .64 * deviation;
        if (side == UPPER) {
            const double carry = std::max(std::abs(put.rate - put.dividend), put.rate * deviation);
            const double ratio = variance / (8 * PI * left * carry * carry);
            early = std::max(early, deviation * std::sqrt(std::log(ratio + 3)) + limit);
        }
        const double drift = put.drift(), square = drift * drift + 2 * put.rate * variance;
        if (square <= 0 || (put.rate <= 0 && drift <= 0)) return early;
        const double root = std::sqrt(square);
        const double power = side * drift > 0 ? (drift + side * root) / variance
                                              : 2 * put.rate / (side * root - drift);
        const double perpetual = side * (limit + std::log1p(1 / power));
        return perpetual > 0 ? -perpetual * std::expm1(-early / perpetual) : early;
    }

    // The change of variable removes the square-root singularity at each end of the integral.
    void prepare(Equation& equation, double angle) const {
        static const Legendre<POINTS> rule;
        const double top = hyperbolic_sine(angle), growth = put.drift() + put.vol * put.vol;
        const double per_pace = 1 / pace, per_span = 1 / span;
        double places[POINTS];
        equation.years = top * top / (pace * pace);
        HPVAR_SIMD
        for (int k = 0; k < POINTS; ++k) {
            const double v = rule.nodes[k], sinh = hyperbolic_sine(angle * v * (3 - v * v) / 2);
            const double root = sinh * per_pace, time = root * root;
            const double slope =
                3 * root * square_root(1 + sinh * sinh) * per_pace * angle * (1 - v * v);
            equation.weight[k] = rule.weights[k] * slope * discount_factor(put.dividend, time);
            equation.inverse_deviation[k] = 1 / (put.vol * root);
            equation.drift[k] = growth * time;
            places[k] = square_root(top * top - sinh * sinh);
        }
        HPVAR_SIMD
        for (int k = 0; k < POINTS; ++k) places[k] = area_sine(places[k]) * per_span;
        basis(places, equation.basis);
    }

    // 1 + delta at one node, and its derivatives by the depths.
    Row linearise(const Equation& equation, int node) const {
        const double q = put.dividend, years = equation.years, here = depths[node];
        const double rate_at_limit = put.rate * std::exp(-limit);
        const double deviation = put.vol * std::sqrt(years);
        const Normal expiry((limit - here + put.drift() * years) / deviation + deviation);
        // Of two equal forms, this takes the one in which large terms do not cancel.
        const bool from_above = side == LOWER || (q < 0 && expiry.above < .5);
        const double sign = side, lifted = from_above ? q : 0;
        double depth_at[POINTS], cash_at[POINTS], by_square[POINTS], residual = 0, by_spot = 0;
        depth(equation.basis, depth_at);
        HPVAR_SIMD
        for (int k = 0; k < POINTS; ++k)
            cash_at[k] = rate_at_limit * exponential(sign * depth_at[k]);
#pragma omp simd reduction(+ : residual, by_spot)
        for (int k = 0; k < POINTS; ++k) {
            const double there = depth_at[k], scale = equation.inverse_deviation[k],
                         cash = cash_at[k];
            const double d = (sign * (there - here) + equation.drift[k]) * scale;
            const Normal normal(d);
            const double density = equation.weight[k] * normal.density * scale;
            const double by_gap = density * (q - (q - cash) * d * scale);
            residual += equation.weight[k] * ((q - lifted) * normal.below - lifted * normal.above);
            residual += density * (q - cash);
            by_spot += by_gap;
            by_square[k] = there > 0 ? sign * (by_gap - density * cash) / there : 0;
        }
        Row row;
        for (int j = 0; j < NODES; ++j) {
            double sum = 0;
#pragma omp simd reduction(+ : sum)
            for (int k = 0; k < POINTS; ++k) sum += by_square[k] * equation.basis[j][k];
            row[j] = sum * depths[j];
        }
        if (side == UPPER) {
            const double discount = discount_factor(q, years);
            residual += from_above ? 1 - discount * expiry.above : discount * expiry.below;
            by_spot += discount * expiry.density / deviation;
        }
        row[node] -= side * by_spot;
        row[NODES] = residual;
        return row;
    }

    // Gauss-Jordan elimination, which leaves the solution in the last column.
    static void eliminate(Row (&rows)[NODES]) {
        for (int i = 0; i < NODES; ++i) {
            const auto less = [i](const Row& a, const Row& b) {
                return std::abs(a[i]) < std::abs(b[i]);
            };
            std::swap(rows[i], *std::max_element(rows + i, rows + NODES, less));
            const double inverse = 1 / rows[i][i];
            for (double& entry : rows[i]) entry *= inverse;
            const Row pivot = rows[i];
            for (int k = 0; k < NODES; ++k) {
                const double factor = k == i ? 0 : rows[k][i];
                HPVAR_SIMD
                for (int j = 0; j < NODES; ++j) rows[k][j] -= factor * pivot[j];
                rows[k][NODES] -= factor * pivot[NODES];
            }
        }
    }
};

}  // namespace hpvar::early
