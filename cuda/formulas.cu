// Formulas over scenarios, one a thread.
#include "block.cuh"
#include "hpvar/curve.h"
#include "hpvar/lookup.h"
#include "hpvar/option.h"

using namespace hpvar;

// Each column comes with its step: 1, or 0 if it has one entry for all scenarios.
HPVAR_KERNEL option_values(OptionTerms o, const double* spot, int64_t spot_step, const double* vol,
                           int64_t vol_step, const double* rate, int64_t rate_step, int64_t count,
                           double* out) {
    const double carry = discount_factor(o.dividend, o.years), root_years = square_root(o.years);
    HPVAR_EACH(i, count) {
        const double price = spot[i * spot_step], r = rate[i * rate_step];
        const double s = deviation(vol[i * vol_step], root_years),
                     discount = discount_factor(r, o.years);
        out[i] = o.side == 0 ? european(o.sign, price * carry, o.strike * discount, s)
                             : barrier_option(o, price, price * carry, discount, r, s);
    }
}

HPVAR_KERNEL interpolate(Curve curve, const double* xs, int64_t x_step, int64_t count,
                         double* out) {
    const int64_t first = first_step(curve);
    HPVAR_EACH(i, count) {
        const double x = xs[i * x_step];
        int64_t interval = 0;
        for (int64_t step = first; step; step /= 2) interval = search(curve, interval, step, x);
        out[i] = cubic_at(curve, interval, x);
    }
}

HPVAR_KERNEL look_up(LookupTable table, const double* x, int64_t count, double* out) {
    HPVAR_EACH(i, count) {
        out[i] = table.axes == 1   ? table_at<1>(table, x, count, i)
                 : table.axes == 2 ? table_at<2>(table, x, count, i)
                                   : table_at<3>(table, x, count, i);
    }
}
