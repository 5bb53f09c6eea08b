// Outer paths: the prices of all assets, and the cash and the state of every contract along them.
// hpvar/_compute/inputs/outer.py has the same in NumPy.
#pragma once

#include "book.h"
#include "payoffs.h"

namespace hpvar {

// The rows of any number. A state is a mark and a life; contracts that need none share state 0.
template <int STRIDE>
struct OuterRows {
    double* at;
    int assets, watched;

    HPVAR_METHOD double* log_return(int asset) const { return at + int64_t(asset) * STRIDE; }
    HPVAR_METHOD double* start(int k) const { return log_return(assets + k); }
    HPVAR_METHOD double* excursion(int k) const { return start(assets + 1 + k); }
    HPVAR_METHOD double* mark(int state) const { return excursion(watched + 2 * state); }
    HPVAR_METHOD double* alive(int state) const { return mark(state) + STRIDE; }
};

template <typename Tile>
HPVAR_INLINE void follow_plan(Tile& tile, OuterRows<Tile::STRIDE> all,
                              Rows<double, Tile::STRIDE> own, const ByPlan& contract, int date) {
    HPVAR_IN_HAND(PathPlan<double>) plan = contract.plan;
    const Scenario<double> today = scenario_at(contract.today, 0, plan.assets);
    double* const mean = all.start(plan.assets);
    tile.each([=](int i) { mean[i] = own.cash()[i] = 0; });
    for (int a = 0; a < plan.assets; ++a) {
        const double* const x = all.log_return(contract.assets[a]);
        double *const start = all.start(a), exponent = plan.exponents ? plan.exponents[a] : 0;
        tile.each([=](int i) { start[i] = x[i], mean[i] += exponent * x[i]; });
    }
    observe(tile, own, plan, today, 0, 0.);
    settle(tile, own, plan, today, date);
}

HPVAR_INLINE double vanilla_payoff(const Vanilla& option, double log_return) {
    return larger(option.sign * (option.spot * exponential(log_return) - option.strike), 0.);
}

// The mark is the distance from the region: positive above it, and zero while there is none. A
// bridge whose ends are at the distances a and b from a straight edge touches it with the
// probability exp(-2 a b / variance).
template <typename Tile>
HPVAR_INLINE void watch(Tile& tile, OuterRows<Tile::STRIDE> all, Rows<double, Tile::STRIDE> own,
                        HPVAR_IN_HAND(ByTouch) contract, double length, int date) {
    double *const cash = own.cash(), *const mark = own.mark, *const alive = own.alive;
    const double* const x = all.log_return(contract.asset);
    const double* const falling = all.excursion(contract.falling);
    const double* const rising = all.excursion(contract.rising);
    const double low = contract.low[date], high = contract.high[date], exists = low <= high;
    const double variance = contract.variance * length;
    tile.each([=](int i) {
        const double above = x[i] - high, below = low - x[i], from = mark[i];
        const bool falls = (from > 0) & (2 * from * above <= falling[i] * variance);
        const bool rises = (from < 0) & (-2 * from * below <= rising[i] * variance);
        alive[i] = falls | rises | (larger(above, below) <= 0) ? 0 : alive[i];
        mark[i] = exists * (above > 0 ? above : -below), cash[i] = 0;
    });
    if (date < contract.last_date) return;
    tile.each([=](int i) {
        const double payoff = vanilla_payoff(contract.option, x[i]);
        cash[i] = alive[i] * contract.rebate + (alive[i] == contract.knocks_in ? 0 : payoff);
    });
}

// The holder exercises where the log return lies between two bounds.
template <typename Tile>
HPVAR_INLINE void exercise_between(Tile& tile, OuterRows<Tile::STRIDE> all,
                                   Rows<double, Tile::STRIDE> own, const ByRegion& contract,
                                   int date) {
    const Vanilla option = contract.option;
    double *const cash = own.cash(), *const alive = own.alive;
    const double* const x = all.log_return(contract.asset);
    const double low = contract.low[date], high = contract.high[date];
    tile.each([=](int i) {
        const double stops = (low <= x[i]) & (x[i] <= high) ? alive[i] : 0;
        alive[i] -= stops, cash[i] = stops > 0 ? vanilla_payoff(option, x[i]) : 0;
    });
}

// At each visit it writes the rows: the cash due, each log return, and the mark and the life of
// each state.
template <typename Tile>
HPVAR_INLINE void run_trials(Tile& tile, double* scratch, const OuterPlan& plan, Columns columns) {
    const int assets = plan.factors.count;
    constexpr int STRIDE = Tile::STRIDE;
    typename BookRows<double, STRIDE>::Few few(scratch);
    const BookRows<double, STRIDE> drawn{scratch, few.at};
    double* const rest = scratch + int64_t(plan.factor_rows) * STRIDE;
    const OuterRows<STRIDE> all{rest + (KEPT_ROWS + SPARE_ROWS) * STRIDE, assets, plan.watch_count};
    double *const paid = drawn.sum(), *const move = drawn.move();
    const auto fill = [&](double* row, double x) { tile.each([=](int i) { row[i] = x; }); };
    const auto write = [&](const double* row) {
        tile.wanted([=](int i, int64_t column) { columns.out[column] = row[i]; });
        columns.out += columns.stride;
    };
    for (int a = 0; a < assets; ++a) fill(all.log_return(a), 0);
    for (int k = 0; k < plan.state_count; ++k) {
        fill(all.mark(1 + k), plan.states[k].mark);
        fill(all.alive(1 + k), plan.states[k].alive);
    }

    const Turn* next = plan.turns;
    for (int s = 0; s < plan.step_count; ++s) {
        const OuterStep step = plan.steps[s];
        draw_factors(tile, drawn, plan.factors);
        for (int a = 0; a < assets; ++a) {
            load_drawn(tile, drawn, plan.factors, a, move);
            double* const x = all.log_return(a);
            const double mean = plan.drift[a] * step.length, deviation = square_root(step.length);
            tile.each([=](int i) { x[i] += mean + deviation * move[i]; });
        }
        if (plan.watch_count) draw_factors(tile, drawn, plan.factors);
        for (int k = 0; k < plan.watch_count; ++k) {
            load_drawn(tile, drawn, plan.factors, plan.watches[k].asset, move);
            double *const excursion = all.excursion(k), scale = plan.watches[k].scale;
            tile.each([=](int i) { excursion[i] = surprise(scale * move[i]); });
        }

        fill(paid, 0);
        for (int t = 0; t < step.turn_count; ++t) {
            const Turn turn = *next++;
            PathMemory<double, STRIDE> memory(rest, rest + KEPT_ROWS * STRIDE);
            auto own = memory.rows(nullptr, all.start(0));
            own.mark = all.mark(turn.state), own.alive = all.alive(turn.state);
            if (turn.rule == BY_PLAN)
                follow_plan(tile, all, own, plan.by_plan[turn.contract], turn.date);
            else if (turn.rule == BY_TOUCH)
                watch(tile, all, own, plan.by_touch[turn.contract], step.length, turn.date);
            else
                exercise_between(tile, all, own, plan.by_region[turn.contract], turn.date);
            // In two loops, so that no fused multiply-add keeps a hedge from cancelling.
            tile.each([=](int i) { own.cash()[i] *= turn.quantity; });
            tile.each([=](int i) { paid[i] += own.cash()[i]; });
        }
        if (!step.is_visit) continue;
        write(paid);
        for (int a = 0; a < assets; ++a) write(all.log_return(a));
        for (int k = 1; k <= plan.state_count; ++k) write(all.mark(k)), write(all.alive(k));
    }
}

}  // namespace hpvar
