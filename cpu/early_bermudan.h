// The Bermudan put, by Gaussian convolution from one date of exercise to the one before.
//
// The trapezoidal rule is all but exact for the value of holding on, which is smooth. What exercise
// adds to it is smooth too, but is cut off at the boundary: there the rule gets the end correction
// of Euler and Maclaurin, wherever between two points the boundary falls.
#pragma once

#include "early_put.h"

namespace hpvar::early {

class Bermudan : public Solution {
public:
    // `times` are at least two, positive and ascending, and end at expiry.
    Bermudan(const Put& put, const Vector& times, double low, double high)
        : put(put), first(times.front()), grid(0, 0, 1) {
        // A grid resolves the kernels on both sides of its date, except that from today.
        const size_t last = times.size() - 2;
        Vector steps(last + 1);
        for (size_t i = 0; i <= last; ++i) {
            const double after = times[i + 1] - times[i];
            steps[i] = step_for(i ? std::min(after, times[i] - times[i - 1]) : after);
        }
        if (step_for(first) * SLACK < steps[0]) steps[0] /= 2;  // it may be interpolated
        const double unit = *std::min_element(steps.begin(), steps.end());
        for (size_t i = last + 1; i-- > 0;) {
            const double step = std::ldexp(unit, std::ilogb(steps[i] * SLACK / unit));
            const double margin = (REACH + .5) * put.vol * std::sqrt(times[i]) + ORDER * step;
            Grid holding(low - margin, high + margin, step);
            if (i == last) {
                for (long j = 0; j < holding.size(); ++j) {
                    const double x = holding.point(j) + put.drift() * times[i];
                    holding.values[j] = put.european(x, put.years - times[i]);
                }
            } else {
                exercise(grid, times[i + 1]);
                convolve(grid, times[i + 1] - times[i], holding);
            }
            grid = std::move(holding);
        }
        resolved = grid.step <= step_for(first) * SLACK;
        if (resolved) exercise(grid, first);
    }

    double premium(double x) const override {
        return (resolved ? expectation(grid, x) : expectation(refined(x), x)) -
               put.european(x, put.years);
    }

private:
    static constexpr int ORDER = 8, BEFORE = ORDER / 2 - 1;  // the points of an end correction
    static constexpr double REACH = 7;                       // of a kernel, in deviations
    static constexpr double SLACK = 1 + 1e-9;  // lets gaps that differ by rounding count as equal

    Put put;
    double first;   // the time of the first exercise
    Grid grid;      // at that time: the integrand if `resolved`, or else the value of holding on
    bool resolved;  // whether the grid is fine enough for the step from today

    // Resolves the kernel, and the payoff too unless the kernel is so wide that it hardly matters.
    double step_for(double years) const {
        const double deviation = put.vol * std::sqrt(years);
        return std::min(deviation / 3, std::max(.15, deviation / 50));
    }

    // The coefficient of u^k in Lagrange's polynomial for the point u = j - BEFORE.
    struct Lagrange {
        double terms[ORDER][ORDER] = {};

        Lagrange() {
            for (int j = 0; j < ORDER; ++j) {
                double* c = terms[j];
                c[0] = 1;
                for (int m = 0; m < ORDER; ++m) {
                    for (int k = ORDER - 1; m != j && k >= 0; --k) {
                        c[k] = ((k ? c[k - 1] : 0) - (m - BEFORE) * c[k]) / (j - m);
                    }
                }
            }
        }
    };

    // Adds the end correction where `gain` changes sign between its points BEFORE and BEFORE + 1.
    static void correct(const double* gain, double* values) {
        static const Lagrange lagrange;
        constexpr double bernoulli[ORDER] = {.5, 1. / 6, 0, -1. / 30, 0, 1. / 42, 0, -1. / 30};
        double polynomial[ORDER] = {};
        for (int j = 0; j < ORDER; ++j) {
            for (int k = 0; k < ORDER; ++k) polynomial[k] += gain[j] * lagrange.terms[j][k];
        }
        double root = gain[BEFORE] / (gain[BEFORE] - gain[BEFORE + 1]);
        for (int iteration = 0; iteration < 4; ++iteration) {
            double value = 0, slope = 0;
            for (int k = ORDER - 1; k >= 0; --k) {
                slope = slope * root + value;
                value = value * root + polynomial[k];
            }
            if (slope != 0) root = std::clamp(root - value / slope, 0., 1.);
        }
        double power = 1;
        for (int k = 0; k < ORDER; ++k) {
            power *= root;
            const double moment = (gain[BEFORE] > 0 ? 1 : -1) * (power - bernoulli[k]) / (k + 1);
            for (int j = 0; j < ORDER; ++j) values[j] += gain[j] * lagrange.terms[j][k] * moment;
        }
    }

    // Turns the value of holding on into an integrand for the trapezoidal rule.
    void exercise(Grid& on, double time) const {
        Vector gain;
        on.gains(put.drift() * time, gain);
        for (long j = 0; j < on.size(); ++j) {
            gain[j] -= on.values[j];
            on.values[j] += std::max(gain[j], 0.);
        }
        for (long j = 0; j + ORDER <= on.size(); ++j) {
            if ((gain[j + BEFORE] > 0) != (gain[j + BEFORE + 1] > 0)) {
                correct(&gain[j], &on.values[j]);
            }
        }
    }

    // Inlined, so that the usual stride of 1 is a constant and the loop vectorises.
    HPVAR_INLINE double dot(const double* a, const double* b, long stride, long count) {
        double sums[8] = {};
        long j = 0;
        for (; j + 8 <= count; j += 8) {
            HPVAR_UNROLL
            for (int k = 0; k < 8; ++k) sums[k] += a[j + k] * b[(j + k) * stride];
        }
        double sum = 0;
        for (; j < count; ++j) sum += a[j] * b[j * stride];
        HPVAR_UNROLL
        for (double part : sums) sum += part;
        return sum;
    }

    // The step of one grid is a multiple of the other's, so one table of the kernel serves all.
    void convolve(const Grid& later, double years, Grid& earlier) const {
        const double fine = std::min(later.step, earlier.step);
        const double spacing = fine / (put.vol * std::sqrt(years));
        const long in = std::lround(later.step / fine), out = std::lround(earlier.step / fine);
        const long reach = long(REACH / spacing) + 1;
        const double peak = discount_factor(put.rate, years) * spacing * in / std::sqrt(2 * PI);
        Vector kernel(2 * reach + 1);
        for (long k = 0; k <= reach; ++k) {
            kernel[reach - k] = kernel[reach + k] =
                peak * std::exp(-.5 * k * k * spacing * spacing);
        }
        long left = std::lround((earlier.start - later.start) / fine) - reach;
        for (double& value : earlier.values) {
            long from = std::max(left, 0L), to = left + 2 * reach;
            if (in > 1) from = (from + in - 1) / in, to /= in;
            const long count = std::min(to + 1, later.size()) - from;
            if (count > 0) {
                const double *values = &later.values[from], *weights = &kernel[from * in - left];
                value = in == 1 ? dot(values, weights, 1, count) : dot(values, weights, in, count);
            }
            left += out;
        }
    }

    // The integrand on a grid around x, for a first date too near for the grid that was solved on.
    Grid refined(double x) const {
        const double step = step_for(first);
        const double margin = REACH * put.vol * std::sqrt(first) + BEFORE * step;
        Grid local(-margin, margin, step);
        local.start += x;
        for (long j = 0; j < local.size(); ++j) {
            local.values[j] = grid.interpolate(local.point(j), ORDER);
        }
        exercise(local, first);
        return local;
    }

    double expectation(const Grid& integrand, double x) const {
        const double spacing = integrand.step / (put.vol * std::sqrt(first));
        const double centre = (x - integrand.start) / integrand.step, reach = REACH / spacing;
        const long to = std::min(long(centre + reach) + 1, integrand.size());
        double sum = 0;
        for (long j = std::max(long(centre - reach), 0L); j < to; ++j) {
            sum += integrand.values[j] * std::exp(-std::pow((j - centre) * spacing, 2) / 2);
        }
        return discount_factor(put.rate, first) * sum * spacing / std::sqrt(2 * PI);
    }
};

}  // namespace hpvar::early
