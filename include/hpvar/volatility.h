// Paths of stochastic volatility. hpvar/_compute/inputs/volatility.py gives the same schemes in NumPy.
// The Tile is that of twist.h.
#pragma once

#include "functions.h"

namespace hpvar {

enum Scheme { HESTON_QE, HESTON_EULER, OU_EULER, OU_ABSOLUTE };

// The next state, the part of the log return that moves with it, and the variance over the step.
template <typename Real>
struct VolatilityStep {
    Real state, move, variance;
};

template <typename Real, Scheme SCHEME>
struct EulerScheme {
    Real root_dt, pull, theta, sigma, rho, half_rho_dt;

    // `p` points at dt, v0, kappa, theta, sigma and rho.
    HPVAR_METHOD explicit EulerScheme(const double* p)
        : root_dt(square_root(p[0])),
          pull(p[2] * p[0]),
          theta(p[3]),
          sigma(p[4]),
          rho(p[5]),
          half_rho_dt(p[5] * p[0] / 2) {}

    HPVAR_METHOD VolatilityStep<Real> operator()(Real v, Real z) const {
        constexpr bool HESTON = SCHEME == HESTON_EULER;
        const Real level = HESTON ? larger(v, Real(0)) : v, noise = root_dt * z;
        const Real vol = HESTON ? square_root(level) : SCHEME == OU_ABSOLUTE ? magnitude(v) : v;
        return {v + pull * (theta - level) + sigma * (HESTON ? vol * noise : noise),
                rho * vol * (noise - half_rho_dt * vol), vol * vol};
    }
};

// Andersen, "Efficient simulation of the Heston stochastic volatility model", with the martingale
// correction. Both of its branches are computed, so that the loop vectorises. All is measured from
// the step's mean, since a small sigma makes `tilt` large.
template <typename Real>
struct QuadraticExponential {
    Real theta, share, slope, floor, tilt;

    HPVAR_METHOD explicit QuadraticExponential(const double* p)
        : theta(p[3]), share(p[6]), slope(p[7]), floor(p[8]), tilt(p[9]) {}

    HPVAR_METHOD VolatilityStep<Real> operator()(Real v, Real z) const {
        const Real mean = larger(v + share * (theta - v), Real(1e-12));
        const Real psi = quotient(slope * v + floor, mean * mean);
        const bool low = psi <= Real(1.5);

        const Real half = smaller(psi, Real(1.5)) / 2, root = square_root(1 - half);
        const Real centre = mean * root, spread = quotient(mean * half, 1 + root);
        const Real rise = 2 * square_root(centre * spread) * z + spread * (z * z - 1);

        const Real growth = (psi + 1) / 2, size = mean * growth;
        const Real drawn = size * larger(-logarithm(growth * chance_above(z)), Real(0));

        const Real shrink = 1 - (low ? 2 * spread : size) * tilt;
        const Real ratio = quotient(tilt * (low ? centre : mean), shrink);
        const Real logged = logarithm(low ? shrink : 1 + ratio);
        const Real quadratic = tilt * (rise + spread * (1 - 2 * ratio)) + logged / 2;
        const Real next = low ? larger(mean + rise, Real(0)) : drawn;
        return {next, low ? quadratic : tilt * drawn - logged, (v + next) / 2};
    }
};

template <typename Real, typename Tile, typename Step>
HPVAR_INLINE void take_steps(Tile& tile, Real* scratch, int steps, Step step) {
    Real *const z = scratch, *const v = z + Tile::STRIDE;
    Real *const x = v + Tile::STRIDE, *const integral = x + Tile::STRIDE;
    HPVAR_ROLLED
    for (int j = 0; j < steps; ++j) {
        tile.normals(z);
        tile.each([=](int i) {
            const VolatilityStep<Real> next = step(v[i], z[i]);
            v[i] = next.state, x[i] += next.move, integral[i] += next.variance;
        });
    }
}

// `plan` is the array that VolatilityPlan.packed builds. The scratch has four rows.
template <typename Real, typename Tile>
HPVAR_INLINE void volatility_paths(Tile& tile, Real* scratch, const double* plan, double* out,
                                   int64_t) {
    const int scheme = plan[0], steps = plan[1];
    const double* const p = plan + 3;
    const double sign = plan[2], own_share = (1 - p[5] * p[5]) * p[0];
    const Real start = p[1];
    Real *const z = scratch, *const v = z + Tile::STRIDE;
    Real *const x = v + Tile::STRIDE, *const integral = x + Tile::STRIDE;

    tile.normals(z);
    tile.wanted([=](int i, int64_t column) { out[column] = z[i]; });
    tile.each([=](int i) { v[i] = start, x[i] = 0, integral[i] = 0; });
    if (scheme == HESTON_QE)
        take_steps(tile, scratch, steps, QuadraticExponential<Real>(p));
    else if (scheme == HESTON_EULER)
        take_steps(tile, scratch, steps, EulerScheme<Real, HESTON_EULER>(p));
    else if (scheme == OU_EULER)
        take_steps(tile, scratch, steps, EulerScheme<Real, OU_EULER>(p));
    else
        take_steps(tile, scratch, steps, EulerScheme<Real, OU_ABSOLUTE>(p));
    tile.wanted([=](int i, int64_t column) {
        const double own = own_share * integral[i];
        out[column] = sign * (x[i] - own / 2 + square_root(own) * out[column]);
    });
}

}  // namespace hpvar
