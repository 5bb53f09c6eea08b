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

    double premium(double x) const override {
        const double spot = std::exp(x);
        double sum = 0;
        for (const Term& term : terms) {
            const double distance = (x - term.centre) / term.deviation;
            if (distance > 8) continue;
            const Normal normal(distance);
            const double asset = asset_below(distance, term.deviation, term.edge * normal.density,
                                             spot * term.growth);
            sum += term.weight * (put.rate * normal.above - put.dividend * asset);
        }
        return sum;
    }

private:
    static constexpr double MOST_PANELS = 250;

    // One boundary at one future time: its level, and the x whose median path meets it then.
    struct Term {
        double weight, deviation, growth, edge, centre;
    };

    Put put;
    Boundary upper;
    std::optional<Boundary> lower;
    double open;  // exercise can be right only when less time than this is left
    std::vector<Term> terms;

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
    void tabulate(int panels) {
        for (int i = 1; i < panels; ++i) add_panel(double(i) / panels, (i + 1.) / panels);
        double end = 1. / panels;
        for (int i = 0; i < 3; ++i, end /= 4) add_panel(end / 4, end);
        add_panel(0, end);
    }

    void add_panel(double from, double to) {
        static const Legendre<8> rule;
        const double first = std::sqrt(put.years - open), length = std::sqrt(put.years) - first;
        for (int k = 0; k < 8; ++k) {
            const double v = from + (to - from) * rule.nodes[k];
            const double root = first + length * v * (3 - v * v) / 2, time = root * root;
            const double weight = (to - from) * rule.weights[k] * 3 * root * length * (1 - v * v) *
                                  discount_factor(put.rate, time);
            const double growth = std::exp((put.rate - put.dividend) * time);
            const auto add = [&](const Boundary& boundary, double sign) {
                const double level = boundary.at(std::max(put.years - time, 0.));
                terms.push_back({sign * weight, put.vol * root, growth, std::exp(level),
                                 level - put.drift() * time});
            };
            add(upper, 1);
            if (lower) add(*lower, -1);
        }
    }
};

}  // namespace hpvar::early
