// The American premium, as the interest less dividends earned while the put stays exercised.
#pragma once

#include <optional>

#include "early_boundary.h"

namespace hpvar::early {

class American : public Solution {
public:
    bool solved = false;

    explicit American(const Put& put) : put(put), upper(put, Boundary::UPPER), open(put.years) {
        // A boundary approaches that of the perpetual put at this rate.
        const double settling = put.rate + std::pow(put.drift() / put.vol, 2) / 2;
        const double horizon = settling * put.years > 16 ? 16 / settling : put.years;
        if (put.rate < 0) lower.emplace(put, Boundary::LOWER);
        // The integrand jumps where the drift carries a spot out of the region of exercise, which
        // takes two boundaries. With one it only has a kink, and coarser panels do no harm.
        const double crossings = std::abs(put.drift()) * std::sqrt(put.years) / put.vol;
        solved = lower ? crossings < MOST_PANELS && solve_both(horizon) : upper.solve(horizon);
        if (!solved) return;
        if (open == put.years) {
            exercise_from = lower ? lower->at(open) : -INFINITY;
            exercise_to = upper.at(open);
        }
        tabulate(3 + int(std::min(crossings, MOST_PANELS)));
    }

    double premium(double x) const override { return integral(x); }

private:
    static constexpr double MOST_PANELS = 250;
    static constexpr int POINTS = Boundary::POINTS, PANEL_POINTS = POINTS / 2;

    // One boundary at the times of two panels: its level, and the x whose median path meets it
    // then.
    struct Terms {
        double weight[POINTS], deviation[POINTS], growth[POINTS], edge[POINTS], centre[POINTS];
    };

    Put put;
    Boundary upper;
    std::optional<Boundary> lower;
    double open;  // exercise can be right only when less time than this is left
    std::vector<Terms> panels;

    HPVAR_CLONED double integral(double x) const {
        const double spot = exponential(x), rate = put.rate, dividend = put.dividend;
        double sum = 0;
        for (const Terms& terms : panels) {
#pragma omp simd reduction(+ : sum)
            for (int k = 0; k < POINTS; ++k) {
                const double deviation = terms.deviation[k],
                             distance = (x - terms.centre[k]) / deviation;
                const Normal normal(distance);
                const double asset = asset_below(
                    distance, deviation, terms.edge[k] * normal.density, spot * terms.growth[k]);
                sum +=
                    distance > 8 ? 0 : terms.weight[k] * (rate * normal.above - dividend * asset);
            }
        }
        return sum;
    }

    double width(double left) const { return upper.at(left) - lower->at(left); }

    // Two boundaries may meet, and their equations fail not long after. So the time solved for
    // grows until it holds the meeting, or reaches the horizon.
    bool solve_both(double horizon) {
        const double gap = std::log(put.dividend / put.rate);
        double reached = 0, years = std::min(std::pow(gap / put.vol / 4, 2), horizon);
        for (int attempt = 0; attempt < 60; ++attempt) {
            if (!upper.solve(years) || !lower->solve(years)) {
                years = (reached + years) / 2;
            } else if (width(years) <= 0) {
                double before = 0;
                open = years;
                for (int halving = 0; halving < 40; ++halving) {
                    const double middle = (before + open) / 2;
                    (width(middle) > 0 ? before : open) = middle;
                }
                return true;
            } else if (years == horizon) {
                return true;
            } else {
                const double closing = std::max(width(.81 * years) - width(years), 1e-300);
                const double factor = std::min(1.02 + .1 * width(years) / closing, 3.);
                reached = years;
                years = std::min(years * factor * factor, horizon);
            }
        }
        return false;
    }

    // Panels in the root of time. They shrink towards today, for spots close to a boundary, and are
    // narrow enough elsewhere to see the drift carry a spot across one.
    void tabulate(int wide) {
        wide |= 1;  // since they and three narrow ones are taken in pairs
        Vector ends = {0, 1. / 64 / wide, 1. / 16 / wide, 1. / 4 / wide};
        for (int i = 1; i <= wide; ++i) ends.push_back(double(i) / wide);
        panels.reserve(ends.size());
        for (size_t i = 0; i + 2 < ends.size(); i += 2) {
            fill(panels.emplace_back(), &ends[i], upper, 1);
            if (lower) fill(panels.emplace_back(), &ends[i], *lower, -1);
        }
    }

    HPVAR_CLONED void fill(Terms& terms, const double* ends, const Boundary& boundary,
                           double sign) const {
        static const Legendre<PANEL_POINTS> rule;
        const double first = std::sqrt(put.years - open), length = std::sqrt(put.years) - first;
        double places[POINTS], times[POINTS], left[POINTS], levels[POINTS];
        for (int k = 0; k < POINTS; ++k) {
            const double from = ends[k / PANEL_POINTS], size = ends[k / PANEL_POINTS + 1] - from;
            places[k] = from + size * rule.nodes[k % PANEL_POINTS];
            terms.weight[k] = sign * size * rule.weights[k % PANEL_POINTS];
        }
        HPVAR_SIMD
        for (int k = 0; k < POINTS; ++k) {
            const double v = places[k], root = first + length * v * (3 - v * v) / 2,
                         time = root * root;
            terms.weight[k] *= 3 * root * length * (1 - v * v) * discount_factor(put.rate, time);
            terms.growth[k] = exponential((put.rate - put.dividend) * time);
            terms.deviation[k] = put.vol * root;
            times[k] = time, left[k] = larger(put.years - time, 0.);
        }
        boundary.at(left, levels);
        HPVAR_SIMD
        for (int k = 0; k < POINTS; ++k) {
            terms.edge[k] = exponential(levels[k]);
            terms.centre[k] = levels[k] - put.drift() * times[k];
        }
    }
};

}  // namespace hpvar::early
