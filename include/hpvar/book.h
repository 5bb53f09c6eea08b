// From normals to correlated log returns, and on to the losses of shares, forwards and Europeans.
//
// Besides what basket.h lists, the Tile here has:
//   wanted(f)       call f(i, column) for each trial i that has a column of the output
//   update(row, f)  set row[i] = f(i), where f is a long chain of operations
//   strips(rows, n, spare, f)
//                   call f(first trial, z) for each strip of the trials, where z stands for that
//                   strip of n rows; it may be a copy, in n / 16 + 1 `spare` rows
//   correlate(w, z, first, n, out)
//                   set a strip of PANEL rows to the sums of w[k][row] z[first + k], for k < n
#pragma once

#include "option.h"
#include "student.h"

namespace hpvar {

constexpr int PANEL = 8;

// A view of the arrays that FactorModel builds, in hpvar/_compute/inputs/factors.py.
template <typename Real>
struct Factors {
    int assets, rank;
    bool student;
    const double *mean, *offset, *pull, *slots, *reflector, *series, *ranges;
    const Real* panels;

    HPVAR_METHOD Factors(const double* p, const Real* panels)
        : assets(p[0]),
          rank(p[1]),
          student(p[2]),
          mean(p + 3),
          offset(mean + assets),
          pull(offset + assets),
          slots(pull + assets),
          reflector(slots + assets),
          series(reflector + rank),
          ranges(series + STUDENT_TERMS),
          panels(panels) {}

    HPVAR_METHOD int padded_assets() const { return (assets + PANEL - 1) / PANEL * PANEL; }
};

// One row of the array that FormulaPlan builds, in hpvar/_compute/inputs/book.py.
struct Term {
    double asset, sign, amount, ratio, offset, s, today;
    double flush, row, constant, scale;
};
enum Flush { CARRY_ON, ADD, SET };

// Any part may be null. Without a model the returns are `given`, and without terms they are the
// result. Both `given` and `out` have rows of `stride` columns.
template <typename Real>
struct BookJob {
    const double* model;
    const Real* panels;
    const Term* terms;
    int64_t term_count;
    const double* given;
    double* out;
    int64_t stride;
};

// scratch_rows in hpvar/_compute/inputs/factors.py counts these.
template <typename Real, int STRIDE>
struct BookRows {
    Real* at;

    HPVAR_METHOD Real* move() const { return at; }
    HPVAR_METHOD Real* gain() const { return at + STRIDE; }
    HPVAR_METHOD Real* sum() const { return at + 2 * STRIDE; }
    HPVAR_METHOD Real* along() const { return at + 3 * STRIDE; }
    HPVAR_METHOD Real* scale() const { return at + 4 * STRIDE; }
    HPVAR_METHOD Real* other(int k) const { return at + int64_t(5 + k) * STRIDE; }
};

// Leaves the normals in the first rows of `other`, and their correlated sums after them.
template <typename Real, typename Tile>
HPVAR_INLINE void draw_factors(Tile& tile, BookRows<Real, Tile::STRIDE> rows,
                               const Factors<Real>& model) {
    Real *const along = rows.along(), *const scale = rows.scale();
    tile.each([=](int i) { along[i] = 0, scale[i] = 1; });
    for (int k = 0; k < model.rank + model.student; ++k) {
        Real* const z = k < model.rank ? rows.other(k) : scale;
        tile.normals(z);
        const Real weight = k < model.rank ? model.reflector[k] : 0;
        tile.each([=](int i) { along[i] += weight * z[i]; });
    }
    const double* const series = model.series;
    if (model.student) tile.each([=](int i) { scale[i] = student_scale(series, scale[i]); });

    Real* const sums = rows.other(model.rank);
    Real* const spare = sums + int64_t(model.padded_assets()) * Tile::STRIDE;
    tile.strips(rows.other(0), model.rank, spare, [&](int strip, const Real* z) {
        const Real* weights = model.panels;
        for (int panel = 0; panel * PANEL < model.assets; ++panel) {
            const int first = model.ranges[2 * panel], count = model.ranges[2 * panel + 1];
            Real* const out = sums + int64_t(panel) * PANEL * Tile::STRIDE + strip;
            tile.correlate(weights, z, first, count, out);
            weights += int64_t(count) * PANEL;
        }
    });
}

// Sets the row `move` to the log returns of one asset.
template <typename Real, typename Tile>
HPVAR_INLINE void load_move(Tile& tile, BookRows<Real, Tile::STRIDE> rows, const BookJob<Real>& job,
                            int asset) {
    Real* const move = rows.move();
    if (!job.model) {
        const double* const given = job.given + asset * job.stride;
        return tile.wanted([=](int i, int64_t column) { move[i] = given[column]; });
    }
    const Factors<Real> model(job.model, job.panels);
    const Real *const sums = rows.other(model.rank + int(model.slots[asset])),
                      *const along = rows.along(), *const scale = rows.scale();
    const Real mean = model.mean[asset], offset = model.offset[asset], pull = model.pull[asset];
    tile.each([=](int i) { move[i] = mean + scale[i] * (offset + sums[i] + pull * along[i]); });
}

template <typename Real, typename Tile>
HPVAR_INLINE void revalue(Tile& tile, BookRows<Real, Tile::STRIDE> rows, const BookJob<Real>& job) {
    constexpr int LARGEST_MOVE = 30;  // so that no loss overflows
    Real *const move = rows.move(), *const gain = rows.gain(), *const sum = rows.sum();
    tile.each([=](int i) { sum[i] = 0; });
    for (int64_t t = 0; t < job.term_count; ++t) {
        const Term& term = job.terms[t];
        if (t == 0 || term.asset != job.terms[t - 1].asset) {
            load_move(tile, rows, job, term.asset);
            tile.each([=](int i) {
                move[i] = smaller(larger(move[i], Real(-LARGEST_MOVE)), Real(LARGEST_MOVE));
                gain[i] = exponential_less_one(move[i]);
            });
        }
        const Real amount = term.amount, sign = term.sign, ratio = term.ratio, today = term.today;
        const Real offset = term.offset, s = term.s, over_s = 1 / term.s;
        if (sign == 0) {
            tile.each([=](int i) { sum[i] -= amount * gain[i]; });
        } else {
            tile.update(sum, [=](int i) {
                const Real asset = ratio * gain[i] + ratio, d2 = move[i] * over_s + offset;
                return sum[i] + amount * (today - unit_option(sign, asset, d2, s));
            });
        }
        if (term.flush == CARRY_ON) continue;
        double* const out = job.out + int64_t(term.row) * job.stride;
        const double constant = term.constant, scale = term.scale;
        if (term.flush == SET)
            tile.wanted([=](int i, int64_t column) { out[column] = constant + scale * sum[i]; });
        else
            tile.wanted([=](int i, int64_t column) { out[column] += scale * sum[i]; });
        tile.each([=](int i) { sum[i] = 0; });
    }
}

template <typename Real, typename Tile>
HPVAR_INLINE void run_book(Tile& tile, Real* scratch, const BookJob<Real>& job) {
    const BookRows<Real, Tile::STRIDE> rows{scratch};
    if (job.model) draw_factors(tile, rows, Factors<Real>(job.model, job.panels));
    if (job.terms) return revalue(tile, rows, job);
    for (int asset = 0; asset < job.model[0]; ++asset) {
        load_move(tile, rows, job, asset);
        double* const out = job.out + asset * job.stride;
        tile.wanted([=](int i, int64_t column) { out[column] = rows.move()[i]; });
    }
}

}  // namespace hpvar
