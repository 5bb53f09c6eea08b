// Outer paths: the prices of all assets, and the cash and the state of every contract along them.
// hpvar/_compute/inputs/outer.py gives the layouts, and the same in NumPy. The Tile is that of book.h.
#pragma once

#include "book.h"
#include "payoffs.h"

namespace hpvar {

enum Rule { BY_PLAN, BY_TOUCH, BY_REGION };

// A contract's turn at one step. `record` is where its terms are, and `state` which rows are its
// own.
struct Turn {
    double rule, record, state, quantity, date;
};

struct OuterStep {
    double length, share, is_date, turns;
};

// A state is laid out as the spare rows of basket.h. Contracts that need none share state 0.
template <int STRIDE>
struct OuterRows {
    static constexpr int KEPT = 5, STATE = 4;
    double* at;
    int assets, watched;

    HPVAR_METHOD double* row(int k) const { return at + int64_t(k) * STRIDE; }
    HPVAR_METHOD double* claims() const { return row(KEPT); }
    HPVAR_METHOD double* paid() const { return row(KEPT + 1); }
    HPVAR_METHOD double* log_return(int asset) const { return row(KEPT + 2 + asset); }
    HPVAR_METHOD double* start(int k) const { return log_return(assets + k); }
    HPVAR_METHOD double* stray(int k) const { return start(assets + 1 + k); }
    HPVAR_METHOD Rows<double, STRIDE> of(int state) const {
        return {at, stray(watched + STATE * state), start(0)};
    }
};

// Settles one date of a PathPlan, which has no factors and a rate of zero.
template <typename Tile>
HPVAR_INLINE void follow_plan(Tile& tile, OuterRows<Tile::STRIDE> all,
                              Rows<double, Tile::STRIDE> own, const double* record, int date) {
    const int assets = record[0];
    const double* const places = record + 1;
    const Scenario today(places + assets, assets);
    const PathPlan plan(today.drift + assets);
    double* const mean = all.start(assets);
    tile.each([=](int i) { mean[i] = own.cash()[i] = 0; });
    for (int a = 0; a < assets; ++a) {
        const double *const x = all.log_return(places[a]), exponent = plan.exponents[a];
        double* const start = all.start(a);
        tile.each([=](int i) { start[i] = x[i], mean[i] += exponent * x[i]; });
    }
    observe(tile, own, plan, today, 0, 0.);
    settle(tile, own, plan, today, plan.terms + date * (1 + MOST_FEATURES), date == plan.dates - 1);
}

// What the records of options on one asset begin with.
struct Vanilla {
    double asset, spot, sign, strike;

    HPVAR_METHOD double payoff(double log_return) const {
        return larger(sign * (spot * exponential(log_return) - strike), 0.);
    }
};

struct Touch : Vanilla {
    double stray, side, barrier, variance, knocks_in, rebate;  // the barrier as a log return
};

// The mark is the distance from the barrier. A bridge between two points at the distances a and b
// touches it with the probability exp(-2 a b / variance).
template <typename Tile>
HPVAR_INLINE void watch(Tile& tile, OuterRows<Tile::STRIDE> all, Rows<double, Tile::STRIDE> own,
                        const Touch option, double length, bool last) {
    double *const cash = own.cash(), *const mark = own.other(0), *const alive = own.other(1);
    const double *const x = all.log_return(option.asset), *const stray = all.stray(option.stray);
    const double variance = option.variance * length,
                 at_touch = option.knocks_in ? 0 : option.rebate;
    tile.each([=](int i) {
        const double distance = option.side * (x[i] - option.barrier);
        const double touches = 2 * mark[i] * distance <= stray[i] * variance ? alive[i] : 0;
        mark[i] = distance, alive[i] -= touches, cash[i] = touches * at_touch;
    });
    if (!last) return;
    const double at_expiry = option.rebate - at_touch;
    tile.each([=](int i) {
        cash[i] += alive[i] * at_expiry + (alive[i] == option.knocks_in ? 0 : option.payoff(x[i]));
    });
}

// The holder exercises where the log return lies between two bounds.
template <typename Tile>
HPVAR_INLINE void exercise_between(Tile& tile, OuterRows<Tile::STRIDE> all,
                                   Rows<double, Tile::STRIDE> own, const double* record, int date) {
    const Vanilla option = *(const Vanilla*)record;
    double *const cash = own.cash(), *const alive = own.other(1);
    const double *const x = all.log_return(option.asset), *const bounds = record + 4 + 2 * date;
    const double low = bounds[0], high = bounds[1];
    tile.each([=](int i) {
        const double stops = (low <= x[i]) & (x[i] <= high) ? alive[i] : 0;
        alive[i] -= stops, cash[i] = stops > 0 ? option.payoff(x[i]) : 0;
    });
}

// For each date it writes the rows: the claims to cash, the cash due, each log return, and the mark
// and the life of each state.
template <typename Tile>
HPVAR_INLINE void outer_paths(Tile& tile, double* scratch, const double* plan, double* out,
                              int64_t stride) {
    const int steps = plan[0], states = plan[1], watched = plan[2], book_rows = plan[3];
    const auto part = [=](int k) { return plan + int64_t(plan[4 + k]); };
    const BookJob<double> job{part(0), part(1), nullptr, 0, nullptr, nullptr, 0};
    const double *const drift = part(2), *const first = part(3), *const records = part(4);
    const double *const barriers = part(5), *program = part(6);

    const Factors<double> model(job.model, job.panels);
    const BookRows<double, Tile::STRIDE> drawn{scratch};
    const OuterRows<Tile::STRIDE> all{scratch + int64_t(book_rows) * Tile::STRIDE, model.assets,
                                      watched};
    double *const claims = all.claims(), *const paid = all.paid();
    const auto fill = [&](double* row, double x) { tile.each([=](int i) { row[i] = x; }); };
    const auto write = [&](const double* row) {
        double* const to = out;
        tile.wanted([=](int i, int64_t column) { to[column] = row[i]; });
        out += stride;
    };
    fill(claims, 0);
    for (int a = 0; a < model.assets; ++a) fill(all.log_return(a), 0);
    for (int k = 0; k < 2 * states; ++k) fill(all.of(1 + k / 2).other(k % 2), first[k]);

    for (int s = 0; s < steps; ++s) {
        const OuterStep step = *(const OuterStep*)program;
        const Turn* const turns = (const Turn*)(program + 4);
        program = (const double*)(turns + int(step.turns));

        draw_factors(tile, drawn, model);
        for (int a = 0; a < model.assets; ++a) {
            load_move(tile, drawn, job, a);
            double* const x = all.log_return(a);
            const double mean = drift[a] * step.length, deviation = square_root(step.length);
            tile.each([=](int i) { x[i] += mean + deviation * drawn.move()[i]; });
        }
        if (watched) draw_factors(tile, drawn, model);
        for (int k = 0; k < watched; ++k) {
            load_move(tile, drawn, job, barriers[2 * k]);
            double *const stray = all.stray(k), scale = barriers[2 * k + 1];
            tile.each([=](int i) { stray[i] = -held_log(chance_above(scale * drawn.move()[i])); });
        }

        fill(paid, 0);
        for (int t = 0; t < step.turns; ++t) {
            const Turn turn = turns[t];
            const double* const record = records + int64_t(turn.record);
            const auto own = all.of(turn.state);
            if (turn.rule == BY_PLAN)
                follow_plan(tile, all, own, record, turn.date);
            else if (turn.rule == BY_TOUCH)
                watch(tile, all, own, *(const Touch*)record, step.length, turn.date);
            else
                exercise_between(tile, all, own, record, turn.date);
            // In two loops, so that no fused multiply-add keeps a hedge from cancelling.
            tile.each([=](int i) { own.cash()[i] *= turn.quantity; });
            tile.each([=](int i) { paid[i] += own.cash()[i]; });
        }
        tile.each([=](int i) { claims[i] += step.share * paid[i]; });
        if (!step.is_date) continue;
        for (int k = 0; k < 2 + model.assets; ++k) write(claims + k * int64_t(Tile::STRIDE));
        for (int k = 0; k < 2 * states; ++k) write(all.of(1 + k / 2).other(k % 2));
        fill(claims, 0);
    }
}

}  // namespace hpvar
