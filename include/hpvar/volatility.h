// Paths of stochastic volatility. hpvar/_compute/inputs/volatility.py has the same in NumPy.
#pragma once

#include "functions.h"
#include "trials.h"

namespace hpvar {

// The next state, the part of the log return that moves with it, and the variance over the step.
template <typename Real>
struct VolatilityStep {
    Real state, move, variance;
};

template <Scheme SCHEME, typename Real>
HPVAR_INLINE VolatilityStep<Real> euler_step(const VolatilityPlan<Real>& p, Real v, Real z) {
    constexpr bool HESTON = SCHEME == HESTON_EULER;
    const Real level = HESTON ? larger(v, Real(0)) : v, noise = p.root_dt * z;
    const Real vol = HESTON ? square_root(level) : SCHEME == OU_ABSOLUTE ? magnitude(v) : v;
    return {v + p.kappa_dt * (p.theta - level) + p.sigma * (HESTON ? vol * noise : noise),
            p.rho * vol * (noise - p.half_rho_dt * vol), vol * vol};
}

// Andersen, "Efficient simulation of the Heston stochastic volatility model", with the martingale
// correction. Both of its branches are computed, so that the loop vectorises. All is measured from
// the step's mean, since a small sigma makes `tilt` large.
template <typename Real>
HPVAR_INLINE VolatilityStep<Real> andersen_step(const VolatilityPlan<Real>& p, Real v, Real z) {
    const Real mean = larger(v + p.share * (p.theta - v), Real(1e-12)), tilt = p.tilt;
    const Real psi = quotient(p.slope * v + p.floor, mean * mean);
    const bool low = psi <= Real(1.5);  // his critical value

    const Real half = smaller(psi, Real(1.5)) / 2, root = square_root(1 - half);
    const Real centre = mean * root, spread = quotient(mean * half, 1 + root);
    const Real rise = 2 * square_root(centre * spread) * z + spread * (z * z - 1);

    const Real growth = (psi + 1) / 2, size = mean * growth;
    const Real drawn = size * larger(-logarithm(growth * normal_above(z)), Real(0));

    const Real shrink = 1 - (low ? 2 * spread : size) * tilt;
    const Real ratio = quotient(tilt * (low ? centre : mean), shrink);
    const Real logged = logarithm(low ? shrink : 1 + ratio);
    const Real quadratic = tilt * (rise + spread * (1 - 2 * ratio)) + logged / 2;
    const Real next = low ? larger(mean + rise, Real(0)) : drawn;
    return {next, low ? quadratic : tilt * drawn - logged, (v + next) / 2};
}

// The scratch has four rows. The first normal waits in the output until the end.
template <Scheme SCHEME, typename Real, typename Tile>
HPVAR_INLINE void take_steps(Tile& tile, Real* scratch, const VolatilityPlan<Real> plan,
                             double* out) {
    FewRows<Real, 4, Tile::STRIDE> rows(scratch);
    Real *const z = rows[0], *const v = rows[1], *const x = rows[2], *const integral = rows[3];
    tile.normals(z);
    tile.wanted([=](int i, int64_t column) { out[column] = z[i]; });
    tile.each([=](int i) { v[i] = plan.v0, x[i] = 0, integral[i] = 0; });
    HPVAR_ROLLED
    for (int j = 0; j < plan.steps; ++j) {
        tile.normals(z);
        tile.each([=](int i) {
            const VolatilityStep<Real> next = SCHEME == HESTON_QE
                                                  ? andersen_step(plan, v[i], z[i])
                                                  : euler_step<SCHEME>(plan, v[i], z[i]);
            v[i] = next.state, x[i] += next.move, integral[i] += next.variance;
        });
    }
    tile.wanted([=](int i, int64_t column) {
        const Real own = plan.uncorrelated_dt * integral[i];
        out[column] = plan.sign * (x[i] - own / 2 + square_root(own) * Real(out[column]));
    });
}

template <typename Real, typename Tile>
HPVAR_INLINE void run_trials(Tile& tile, Real* scratch, const VolatilityPlan<Real>& plan,
                             Columns columns) {
    if (plan.scheme == HESTON_QE) take_steps<HESTON_QE>(tile, scratch, plan, columns.out);
    if (plan.scheme == HESTON_EULER) take_steps<HESTON_EULER>(tile, scratch, plan, columns.out);
    if (plan.scheme == OU_EULER) take_steps<OU_EULER>(tile, scratch, plan, columns.out);
    if (plan.scheme == OU_ABSOLUTE) take_steps<OU_ABSOLUTE>(tile, scratch, plan, columns.out);
}

}  // namespace hpvar
