// European options under Black, Scholes and Merton, with or without a barrier.
#pragma once

#include "functions.h"

namespace hpvar {

// So small a deviation is as good as none, and every formula below still takes the right limit.
HPVAR_INLINE double deviation(double vol, double root_years) {
    return larger(vol * root_years, 1e-100);
}

HPVAR_INLINE double held_log(double x) { return logarithm(smaller(larger(x, 1e-37), 1e37)); }

// weight P(Z < y), given bell = weight exp(-y^2 / 2). The weight may overflow where y < 0.
HPVAR_INLINE double below(double y, double weight, double bell) {
    const double tail = bell * scaled_tail(magnitude(y));
    return y < 0 ? tail : weight - tail;
}

// `asset` and `cash` are the present values of the two sides of the exchange. The formula comes in
// three steps, which the CPU runs as three loops: in one, each operation would wait for the last.
HPVAR_INLINE double upper_score(double asset_over_cash, double s) {
    return held_log(asset_over_cash) / s + s / 2;
}

// This is also cash exp(-d2^2 / 2), so one exponential serves both sides.
HPVAR_INLINE double shared_bell(double asset, double d1) {
    return asset * exponential(-d1 * d1 / 2);
}

HPVAR_INLINE double exchange(double sign, double asset, double cash, double d1, double d2,
                             double bell) {
    const auto one = scaled_tail_fraction(magnitude(d1)), two = scaled_tail_fraction(magnitude(d2));
    const double first = one.top * two.bottom, second = two.top * one.bottom;
    const double both = (sign * d1 < 0 ? first : -first) - (sign * d2 < 0 ? second : -second);
    const double tails = both / (one.bottom * two.bottom) * bell;
    return larger(sign * (((sign * d1 < 0 ? 0 : asset) - (sign * d2 < 0 ? 0 : cash)) + tails), 0.);
}

HPVAR_INLINE double european(double sign, double asset, double cash, double s) {
    const double d1 = upper_score(asset / cash, s);
    return exchange(sign, asset, cash, d1, d1 - s, shared_bell(asset, d1));
}

// An option of strike 1. In floats the error is relative to the strike, not to a small value.
HPVAR_INLINE double unit_option(double sign, double asset, double d2, double s) {
    return exchange(sign, asset, 1, d2 + s, d2, exponential(-d2 * d2 / 2));
}

HPVAR_INLINE float unit_option(float sign, float asset, float d2, float s) {
    return sign * (asset * normal_below(sign * (d2 + s)) - normal_below(sign * d2));
}

// In what follows the log return is N(m, s^2), and is flipped so that the barrier h is below zero.

// The probability of ending above k >= h without a touch. The reflected term's huge and tiny
// factors are multiplied in closed form.
HPVAR_INLINE double survives(double m, double s, double h, double k) {
    const double d = (m - k) / s, reflected = (2 * h - k + m) / s, per_variance = 2 * h / s / s;
    return below(d, 1, exponential(-d * d / 2)) -
           below(reflected, exponential(per_variance * m),
                 exponential(-d * d / 2 - per_variance * (h - k)));
}

// The present value of one unit paid at the touch, where `decay` is the rate times the years.
HPVAR_INLINE double paid_at_touch(double m, double s, double h, double decay) {
    const double squared = m * m + 2 * decay * s * s, root = square_root(larger(squared, 0.));
    const double gap = (h - m) / s, bell = exponential(-gap * gap / 2 - decay);
    const double pull = m < 0 ? 2 * decay / (root - m) : (root + m) / s / s;
    const double usual =
        below((h + root) / s, exponential(h * pull), bell) + bell * scaled_tail((root - h) / s);

    // Under a negative rate the root can be imaginary. Expand in its square instead: the terms are
    // moments of the time of touch without drift, which follow from each other.
    const double a = -h / s, c = -squared / (2 * s * s);
    double moment = 2 * scaled_tail(a), power = 1, series = moment;
    HPVAR_UNROLL
    for (int n = 1; n <= 24; ++n) {
        moment = (0.7978845608028654 - a * moment) * a * (1. / (2 * n - 1));
        power *= c * (1. / n);
        series += power * moment;
    }
    const double scale = exponential(m * h / s / s - a * a / 2);
    return squared >= 0 ? usual : scale > 0 ? scale * series : 0;
}

HPVAR_INLINE double barrier_option(const OptionTerms& o, double spot, double asset, double discount,
                                   double rate, double s, bool was_touched = false) {
    const double cash = o.strike * discount, vanilla = european(o.sign, asset, cash, s);
    const double h = o.side * held_log(o.barrier / spot);
    const double k = larger(o.side * held_log(o.strike / spot), h);
    const double m = o.side * ((rate - o.dividend) * o.years - s * s / 2);
    const double in_asset = m + o.side * s * s;  // the mean with the asset as the unit of account

    const double untouched = survives(m, s, h, h);
    const double beyond = asset * survives(in_asset, s, h, k) - cash * survives(m, s, h, k);
    const double anywhere = asset * survives(in_asset, s, h, h) - cash * untouched;
    const double paying = o.sign * (o.sign == o.side ? beyond : anywhere - beyond);
    const double out = smaller(larger(paying, 0.), vanilla);

    const double knock_in = vanilla - out + o.rebate * discount * larger(untouched, 0.);
    const double knock_out = out + o.rebate * paid_at_touch(m, s, h, rate * o.years);
    const double live = o.knocks_in ? knock_in : knock_out,
                 touched = o.knocks_in ? vanilla : o.rebate;
    return h < 0 && !was_touched ? live : touched;
}

}  // namespace hpvar
