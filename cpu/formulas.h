// Formulas over scenarios.
#pragma once

#include "hpvar/curve.h"
#include "hpvar/lookup.h"
#include "kernels.h"
#include "simd.h"
#include "time_values.h"

namespace hpvar {
namespace {

constexpr int STEP = 64;  // scenarios; so few keep every row in the first cache

// Has the step after next brought in from memory while this one is computed.
inline void prefetch(const double* now, int left) {
    if (left < 3 * STEP) return;
    for (int i = 0; i < STEP; i += 8) __builtin_prefetch(now + 2 * STEP + i);
}

// The last entry is repeated to make a whole step, so that no value depends on its place.
inline void load(double* row, const double* source, int left) {
    prefetch(source, left);
    if (left >= STEP) return void(memcpy(row, source, STEP * sizeof *row));
    for (int i = 0; i < STEP; ++i) row[i] = source[smaller(i, left - 1)];
}

inline void store(double* out, const double* row, int left) {
    prefetch(out, left);
    if (left >= STEP) return void(memcpy(out, row, STEP * sizeof *row));
    for (int i = 0; i < left; ++i) out[i] = row[i];
}

__attribute__((flatten)) void by_formula(const OptionTerms& option, int total, const double* spots,
                                         const double* vol, bool vol_varies, const double* rate,
                                         bool rate_varies, double* __restrict out) {
    const OptionTerms o = option;
    const double carry = discount_factor(o.dividend, o.years), root_years = square_root(o.years);
    alignas(64) double spot[STEP], s[STEP], r[STEP], discount[STEP], per_cash[STEP];
    alignas(64) double d1[STEP], bell[STEP], value[STEP];
    for (int done = 0; done < total; done += STEP) {
        const int left = total - done;
        load(spot, spots + done, left);
        if (vol_varies || !done) {
            load(s, vol + done, vol_varies ? left : 1);
            for (double& each : s) each = deviation(each, root_years);
        }
        if (rate_varies || !done) {
            load(r, rate + done, rate_varies ? left : 1);
#pragma omp simd
            for (int i = 0; i < STEP; ++i) {
                discount[i] = discount_factor(r[i], o.years);
                per_cash[i] = carry / (o.strike * discount[i]);
            }
        }
        if (o.side != 0) {
#pragma omp simd
            for (int i = 0; i < STEP; ++i)
                value[i] = barrier_option(o, spot[i], spot[i] * carry, discount[i], r[i], s[i]);
        } else {
            interleaved(d1, STEP, [&](int i) { return upper_score(spot[i] * per_cash[i], s[i]); });
            interleaved(bell, STEP, [&](int i) { return shared_bell(spot[i] * carry, d1[i]); });
            interleaved(value, STEP, [&](int i) {
                const double asset = spot[i] * carry, cash = o.strike * discount[i];
                return exchange(o.sign, asset, cash, d1[i], d1[i] - s[i], bell[i]);
            });
        }
        store(out + done, value, left);
    }
}

// `vol` and `rate` each have one entry for all scenarios, unless they vary.
void option_values(const OptionTerms& o, int count, const double* spot, const double* vol,
                   bool vol_varies, const double* rate, bool rate_varies, double* out) {
    int i = 0;
#ifdef __AVX512F__
    const double s = deviation(*vol, square_root(o.years));
    if (count >= TILE && !o.side && !vol_varies && !rate_varies && TimeValues::suits(s)) {
        const TimeValues table(s);
        const double carry = discount_factor(o.dividend, o.years);
        const double cash = o.strike * discount_factor(*rate, o.years);
        int missed[TILE], far = 0;
        alignas(64) double spots[TILE], values[TILE];
        for (; i + TILE <= count && far < TILE / 4; i += TILE) {  // while the table pays
            far = table.fill(o.sign, carry, cash, spot + i, out + i, missed);
            for (int k = 0; k < far; ++k) spots[k] = spot[i + missed[k]];
            if (far) by_formula(o, far, spots, vol, false, rate, false, values);
            for (int k = 0; k < far; ++k) out[i + missed[k]] = values[k];
        }
    }
#endif
    by_formula(o, count - i, spot + i, vol + i * vol_varies, vol_varies, rate + i * rate_varies,
               rate_varies, out + i);
}

// Takes at most TILE points.
void interpolate(const Curve& given, int count, const double* x, double* __restrict out) {
    const Curve curve = given;
    alignas(64) int64_t interval[TILE] = {};
    for (int64_t step = first_step(curve); step; step /= 2) {
#pragma omp simd
        for (int i = 0; i < count; ++i) interval[i] = search(curve, interval[i], step, x[i]);
    }
#pragma omp simd
    for (int i = 0; i < count; ++i) out[i] = cubic_at(curve, interval[i], x[i]);
}

template <int AXES>
void look_up_in(const LookupTable table, int count, const double* x, int64_t stride,
                double* __restrict out) {
#pragma omp simd
    for (int i = 0; i < count; ++i) out[i] = table_at<AXES>(table, x, stride, i);
}

void look_up(const LookupTable& table, int count, const double* x, int64_t stride, double* out) {
    (table.axes == 1   ? look_up_in<1>
     : table.axes == 2 ? look_up_in<2>
                       : look_up_in<3>)(table, count, x, stride, out);
}

}  // namespace
}  // namespace hpvar
