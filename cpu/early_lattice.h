// Finite differences and a binomial tree. No `times` means exercise at any time.
//
// Each takes the European through the same steps, and the premium is the difference of the two, in
// which most of the error of the lattice cancels.
#pragma once

#include "early_put.h"

namespace hpvar::early {

class Lattice : public Solution {
public:
    double premium(double x) const override { return grid.interpolate(x, 4); }

protected:
    Grid grid;

    explicit Lattice(Grid grid) : grid(std::move(grid)) {}

    void set_premium(const Vector& early, const Vector& european) {
        for (long j = 0; j < grid.size(); ++j) grid.values[j] = early[j] - european[j];
    }
};

// Crank-Nicolson. After expiry and after each date the steps start small and fully implicit, which
// damps the kink, as in Rannacher's scheme.
class FiniteDifference : public Lattice {
public:
    FiniteDifference(const Put& put, const Vector& times, double low, double high, long steps,
                     long points)
        : Lattice(cover(put, low, high, points)), put(put), pivots(grid.size()), work(pivots) {
        Vector early = smoothed_payoff(), european = early, floor(grid.size(), -INFINITY), gain;
        const Vector dates = times.empty() ? Vector{put.years} : times;
        for (size_t date = dates.size(); date-- > 0;) {
            const double start = date ? dates[date - 1] : 0, length = dates[date] - start;
            const long count = std::max(std::lround(steps * length / put.years), 8L);
            double time = dates[date];
            for (long k = 1; k <= count; ++k) {
                const double next = start + length * (1 - std::pow(double(k) / count, 2));
                factorise(time - next, k <= 2 ? 1 : .5);
                time = next;
                if (times.empty()) grid.gains(put.drift() * time, gain);
                advance(early, times.empty() ? gain : floor, times.empty() && put.rate < 0);
                advance(european, floor, false);
            }
            if (date) {
                grid.gains(put.drift() * start, gain);
                for (long j = 0; j < grid.size(); ++j) early[j] = std::max(early[j], gain[j]);
            }
        }
        set_premium(early, european);
    }

private:
    static constexpr double WIDTH = 12;  // the deviations that `points` are spread over

    Put put;
    double implicit_part = 0, explicit_part = 0, discount = 1;  // of the current step
    Vector pivots, work, right, other;

    static Grid cover(const Put& put, double low, double high, long points) {
        const double width = WIDTH * put.vol * std::sqrt(put.years);
        return Grid(low - width / 2, high + width / 2, width / points);
    }

    // The cell that holds the strike gets the average of the kink, wherever in it the strike is.
    Vector smoothed_payoff() const {
        Vector payoff;
        grid.gains(put.drift() * put.years, payoff);
        for (long j = 0; j < grid.size(); ++j) {
            const double inside = grid.step / 2 - std::abs(grid.point(j) + put.drift() * put.years);
            payoff[j] = std::max(payoff[j], 0.) + std::pow(std::max(inside, 0.), 2) / grid.step / 2;
        }
        return payoff;
    }

    // The weights are fitted so that cash and the asset are both carried back exactly. The matrix
    // reads the same in both directions, so one set of pivots serves both.
    void factorise(double years, double theta) {
        const double growth = std::expm1(std::min(put.vol * put.vol * years / 2, 30.));
        const double curvature = std::pow(2 * std::sinh(grid.step / 2), 2);
        const double weight = growth / (1 + theta * growth) / curvature;
        implicit_part = theta * weight, explicit_part = weight - implicit_part;
        discount = discount_factor(put.rate, years);
        double ratio = 0;
        for (long j = 1; j + 1 < grid.size(); ++j) {
            pivots[j] = 1 / (1 + implicit_part * (2 - ratio));
            ratio = implicit_part * pivots[j];
        }
    }

    // Brennan and Schwartz's elimination, which solves the complementarity problem exactly from
    // the region of exercise onwards in the direction of its last pass.
    void sweep(Vector& values, const Vector& floor, long direction) {
        const long last = grid.size() - 1, end = direction > 0 ? last : 0;
        const auto at = [&](long j) { return end - direction * j; };
        work[0] = values[end] = std::max(right[end], floor[end]);
        for (long j = 1; j < last; ++j) {
            work[j] = (right[at(j)] + implicit_part * work[j - 1]) * pivots[j];
        }
        double value = values[at(last)] = std::max(right[at(last)], floor[at(last)]);
        for (long j = last - 1; j > 0; --j) {
            value = std::max(work[j] + implicit_part * pivots[j] * value, floor[at(j)]);
            values[at(j)] = value;
        }
    }

    // A region of exercise with two boundaries needs a sweep towards each. The ends of the grid are
    // too far away to matter, and are only discounted.
    void advance(Vector& values, const Vector& floor, bool two_boundaries) {
        right = values;
        for (long j = 1; j + 1 < grid.size(); ++j) {
            right[j] += explicit_part * (values[j - 1] - 2 * values[j] + values[j + 1]);
        }
        for (double& value : right) value *= discount;
        sweep(values, floor, 1);
        if (!two_boundaries) return;
        other.resize(grid.size());
        sweep(other, floor, -1);
        for (long j = 0; j < grid.size(); ++j) values[j] = std::max(values[j], other[j]);
    }
};

// Jarrow and Rudd's tree, widened at the root to hold a range of spots, with the Black-Scholes
// formula for its last step. A date of exercise moves to the nearest step after today.
class Binomial : public Lattice {
public:
    Binomial(const Put& put, const Vector& times, double low, double high, long steps)
        : Lattice(root(put, low, high, steps)) {
        const double years = put.years / steps, jump = grid.step / 2;
        // Even odds, with the drift that makes the discounted asset a martingale.
        const double log_cosh = jump + std::log1p(std::expm1(-2 * jump) / 2);
        const double shift = (put.rate - put.dividend) * years - log_cosh - jump;
        const double half = discount_factor(put.rate, years) / 2;
        std::vector<bool> allowed(steps + 1, times.empty());
        for (double time : times) allowed[std::max(std::lround(time / years), 1L)] = true;

        Grid level = grid;
        Vector &european = level.values, early, gain;
        european.resize(grid.size() + steps - 1);
        for (long j = 0; j < level.size(); ++j) {
            european[j] = put.european(level.point(j) + (steps - 1) * shift, years);
        }
        early = european;
        for (long step = steps - 1;; --step) {
            if (allowed[step]) {
                level.gains(step * shift, gain);
                for (long j = 0; j < level.size(); ++j) early[j] = std::max(early[j], gain[j]);
            }
            if (step == 0) break;
            step_back(early, half);
            step_back(european, half);
        }
        set_premium(early, european);
    }

private:
    static Grid root(const Put& put, double low, double high, long steps) {
        const double step = 2 * put.vol * std::sqrt(put.years / steps);
        return Grid(low - 2 * step, high + 2 * step, step);
    }

    // Dropping what is negligible keeps the arithmetic clear of slow subnormal numbers.
    static void step_back(Vector& values, double half) {
        for (size_t j = 0; j + 1 < values.size(); ++j) {
            const double value = half * (values[j] + values[j + 1]);
            values[j] = value < 1e-100 ? 0 : value;
        }
        values.pop_back();
    }
};

}  // namespace hpvar::early
