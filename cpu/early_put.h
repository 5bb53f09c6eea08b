// What the solvers of early exercise share. Each values a put of strike 1 at x = log(spot).
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "hpvar/functions.h"

namespace hpvar::early {

using Vector = std::vector<double>;

// These solvers are compiled once, so their hot loops are cloned for each instruction set.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define HPVAR_CLONED \
    __attribute__((flatten, target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
#define HPVAR_CLONED __attribute__((flatten))
#endif

constexpr double PI = 3.141592653589793;

// These two vectorise, and are accurate however small their argument, which is not negative.
HPVAR_INLINE double hyperbolic_sine(double x) {
    const double growth = exponential(x);
    const double series = x * horner(x * x, 1. / 5040, 1. / 120, 1. / 6, 1.);
    return x < .04 ? series : (growth - 1 / growth) / 2;
}

HPVAR_INLINE double area_sine(double x) {
    const double series = x * horner(x * x, -5. / 112, 3. / 40, -1. / 6, 1.);
    return x < .015 ? series : logarithm(x + square_root(1 + x * x));
}

// The standard normal distribution at one point.
struct Normal {
    double below, above, density;

    HPVAR_METHOD explicit Normal(double z) {
        const double bell = exponential(-z * z / 2), tail = bell * scaled_tail(magnitude(z));
        below = z < 0 ? tail : 1 - tail;
        above = z < 0 ? 1 - tail : tail;
        density = bell * 0.3989422804014327;
    }
};

// E[S; S < edge] for a lognormal S whose median is `distance` deviations above the edge, given the
// edge times the normal density at `distance`. The mean, `forward`, is used only if it is below
// the edge, so it may have overflowed.
HPVAR_INLINE double asset_below(double distance, double deviation, double edge_density,
                                double forward) {
    const double z = distance + deviation;
    const double tail = edge_density * 2.5066282746310002 * scaled_tail(magnitude(z));
    return z < 0 ? forward - tail : tail;
}

struct Put {
    double vol, rate, dividend, years;

    double drift() const { return rate - dividend - vol * vol / 2; }

    double european(double x, double left) const {
        const double deviation = vol * std::sqrt(left), distance = (x + drift() * left) / deviation;
        const double forward = std::exp(x + (rate - dividend) * left);
        const Normal normal(distance);
        return discount_factor(rate, left) *
               (normal.above - asset_below(distance, deviation, normal.density, forward));
    }
};

// One solve, good for the range of x that it was asked for.
struct Solution {
    // Where the put is known to be exercised at once. Empty unless a solver says otherwise.
    double exercise_from = INFINITY, exercise_to = INFINITY;

    virtual ~Solution() = default;

    // What the right to exercise early adds to the European.
    virtual double premium(double x) const = 0;

    bool exercised(double x) const { return exercise_from <= x && x <= exercise_to; }
};

// Values at evenly spaced points. The solvers let a grid move with the drift, so that a point y
// stands for x = y + drift * time, and only diffusion is left to be solved.
struct Grid {
    double start, step;
    Vector values;

    // Covers a range with multiples of the step, so that the points do not depend on the range.
    Grid(double low, double high, double step)
        : start(std::floor(low / step) * step),
          step(step),
          values(size_t(std::ceil((high - start) / step)) + 1) {}

    long size() const { return long(values.size()); }

    double point(long i) const { return start + i * step; }

    // 1 - exp(y + shift) at each point, held constant from a few points above the strike.
    void gains(double shift, Vector& out) const {
        const long top = long(std::clamp(8 - (start + shift) / step, 0., size() - 1.));
        const double ratio = std::exp(-step);
        double spot = std::exp(std::min(point(top) + shift, 100.));
        out.assign(size(), 1 - spot);
        for (long i = top; i >= 0; --i, spot = spot > 1e-20 ? spot * ratio : 0) out[i] = 1 - spot;
    }

    // The polynomial through the `order` points nearest to y.
    double interpolate(double y, int order) const {
        const double position = (y - start) / step;
        const long first = std::clamp(long(position) + 1 - order / 2, 0L, size() - order);
        double sum = 0;
        for (int i = 0; i < order; ++i) {
            double above = 1, below = 1;
            for (int j = 0; j < order; ++j) {
                if (j != i) above *= position - first - j, below *= i - j;
            }
            sum += values[first + i] * above / below;
        }
        return sum;
    }
};

// The Gauss-Legendre rule on [0, 1].
template <int N>
struct Legendre {
    double nodes[N], weights[N];

    Legendre() {
        for (int i = 0; i < N; ++i) {
            double x = -std::cos(PI * (i + .75) / (N + .5)), slope = 0;
            for (int iteration = 0; iteration < 6; ++iteration) {
                double value = 1, before = 0;
                for (int k = 1; k <= N; ++k) {
                    const double next = ((2 * k - 1) * x * value - (k - 1) * before) / k;
                    before = value, value = next;
                }
                slope = N * (x * value - before) / (x * x - 1);
                x -= value / slope;
            }
            nodes[i] = (x + 1) / 2;
            weights[i] = 1 / ((1 - x * x) * slope * slope);
        }
    }
};

}  // namespace hpvar::early
