// From normals to the correlated moves of a book's risk factors.
#pragma once

#include "student.h"
#include "trials.h"

namespace hpvar {

// scratch_rows in hpvar/_compute/inputs/factors.py counts these.
template <typename Real, int STRIDE>
struct BookRows {
    static constexpr int FEW = 10, PREMIUMS = 5, STEP = FEW_STRIDE<STRIDE>;
    using Few = FewRows<Real, FEW, STRIDE>;
    Real *at, *few;  // the scratch, and its first rows as Few

    HPVAR_METHOD Real* move() const { return few; }
    HPVAR_METHOD Real* gain() const { return few + STEP; }
    HPVAR_METHOD Real* sum() const { return few + 2 * STEP; }
    HPVAR_METHOD Real* along() const { return few + 3 * STEP; }
    HPVAR_METHOD Real* scale() const { return few + 4 * STEP; }
    HPVAR_METHOD Real* vol() const { return few + 5 * STEP; }  // over today's
    HPVAR_METHOD Real* rate() const { return few + 6 * STEP; }
    HPVAR_METHOD Real* fx() const { return few + 7 * STEP; }
    HPVAR_METHOD Real* second() const { return few + 8 * STEP; }
    HPVAR_METHOD Real* aside() const { return few + 9 * STEP; }
    HPVAR_METHOD Real* premium(int row) const {  // a PremiumRow
        return near_rows<PREMIUMS, STRIDE>(at + FEW * STRIDE) + row * STRIDE;
    }
    HPVAR_METHOD Real* other(int k) const { return at + int64_t(FEW + PREMIUMS + k) * STRIDE; }
};

// Leaves the normals in the first rows of `other`, and their correlated sums after them.
template <typename Real, typename Tile>
HPVAR_INLINE void draw_factors(Tile& tile, BookRows<Real, Tile::STRIDE> rows,
                               const FactorDistribution<Real>& factors) {
    Real *const along = rows.along(), *const scale = rows.scale();
    const Real* const student = factors.student;
    tile.each([=](int i) { along[i] = 0, scale[i] = 1; });
    for (int k = 0; k < factors.rank; ++k) {
        Real* const z = rows.other(k);
        tile.normals(z);
        const Real weight = factors.reflector[k];
        tile.each([=](int i) { along[i] += weight * z[i]; });
    }
    if (student) {
        tile.normals(scale);
        tile.each([=](int i) { scale[i] = student_scale(student, scale[i]); });
    }

    const int panels = (factors.count + PANEL - 1) / PANEL;
    Real *const sums = rows.other(factors.rank), *const spare =
                                                     rows.other(factors.rank + panels * PANEL);
    const Real* group = factors.panels;
    for (int first = 0; first < panels; first += factors.group) {
        const int stop = smaller(first + factors.group, panels);
        tile.strips(rows.other(0), factors.rank, spare, [&](int strip, const Real* z) {
            const Real* loadings = group;
            for (int p = first; p < stop; ++p) {
                const NormalRange range = factors.ranges[p];
                Real* const out = sums + int64_t(p) * PANEL * Tile::STRIDE + strip;
                if (!factors.unused || !factors.unused[p])
                    tile.correlate(loadings, z, range.first, range.count, out);
                loadings += int64_t(range.count) * PANEL;
            }
        });
        for (int p = first; p < stop; ++p) group += int64_t(factors.ranges[p].count) * PANEL;
    }
    for (int factor = 0; factors.has_specific && factor < factors.count; ++factor) {
        const FactorMove<Real> m = factors.moves[factor];
        Real *const z = rows.second(), *const own = sums + int64_t(m.slot) * Tile::STRIDE;
        tile.normals(z);
        tile.each([=](int i) { own[i] += m.specific * z[i]; });
    }
}

// Sets a row to the moves of one factor, after draw_factors.
template <typename Real, typename Tile>
HPVAR_INLINE void load_drawn(Tile& tile, BookRows<Real, Tile::STRIDE> rows,
                             const FactorDistribution<Real>& factors, int factor, Real* move) {
    const FactorMove<Real> m = factors.moves[factor];
    const Real *const sums = rows.other(factors.rank + m.slot), *const along = rows.along(),
                      *const scale = rows.scale();
    tile.each([=](int i) {
        move[i] = m.mean + scale[i] * (m.offset + sums[i] + m.reflection * along[i]);
    });
}

}  // namespace hpvar
