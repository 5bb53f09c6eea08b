"""Heston's model in QuantLib, and its paths in NumPy."""

import math
from dataclasses import astuple
from typing import Any

import numpy as np

import hpvar as hv
from hpvar._base.typing import FloatArray

_CHUNK = 2**13  # paths, which stay in cache


def _process(model: hv.Heston, forward: float) -> Any:
    import QuantLib as ql

    today = ql.Settings.instance().evaluationDate
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    return ql.HestonProcess(flat, flat, ql.QuoteHandle(ql.SimpleQuote(forward)), *astuple(model))


def calibrate(smile: hv.Smile, start: hv.Heston, bounds: FloatArray) -> hv.Heston:
    """Run QuantLib's Levenberg–Marquardt from one start. `bounds` is ``[parameter, 2]``."""
    import QuantLib as ql

    process = _process(start, smile.forward)
    model, flat = ql.HestonModel(process), process.riskFreeRate()
    engine, period = ql.AnalyticHestonEngine(model), ql.Period(round(365 * smile.years), ql.Days)
    helpers = []
    for strike, vol in zip(smile.strike.tolist(), smile.vol.tolist(), strict=True):
        terms = (
            period,
            ql.NullCalendar(),
            smile.forward,
            strike,
            ql.QuoteHandle(ql.SimpleQuote(vol)),
        )
        error = ql.BlackCalibrationHelper.ImpliedVolError
        helpers.append(ql.HestonModelHelper(*terms, flat, flat, error))
        helpers[-1].setPricingEngine(engine)
    ends = (ql.Array(end.tolist()) for end in bounds[[2, 1, 3, 4, 0]].T)  # in QuantLib's order
    criteria = ql.EndCriteria(1000, 100, 1e-6, 1e-6, 1e-6)
    constraint = ql.NonhomogeneousBoundaryConstraint(*ends)
    model.calibrate(helpers, ql.LevenbergMarquardt(), criteria, constraint)
    return hv.Heston(model.v0(), model.kappa(), model.theta(), model.sigma(), model.rho())


def quantlib_call(model: hv.Heston, paths: int, steps: int) -> float:
    """Value a one-year call at the money by QuantLib's engine, whose scheme is Andersen's."""
    import QuantLib as ql

    expiry = ql.EuropeanExercise(ql.Settings.instance().evaluationDate + 365)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 1.0), expiry)
    settings = {"timeSteps": steps, "requiredSamples": paths, "seed": 1}
    option.setPricingEngine(ql.MCEuropeanHestonEngine(_process(model, 1.0), "pr", **settings))
    return float(option.NPV())


def numpy_call(model: hv.Heston, paths: int, steps: int) -> float:
    """Value that call by Euler steps in place, in float32, with one normal a step as hpvar has."""
    v0, kappa, theta, sigma, rho = astuple(model)
    rng, dt, total = np.random.Generator(np.random.SFC64(0)), 1 / steps, 0.0
    for first in range(0, paths, _CHUNK):
        v, level, z, noise, integral = np.zeros((5, min(_CHUNK, paths - first)), dtype=np.float32)
        v += v0
        for _ in range(steps):
            rng.standard_normal(dtype=np.float32, out=z)
            integral += np.maximum(v, 0, out=level)
            v += kappa * dt * (theta - level)
            z *= np.sqrt(level, out=level)
            noise += z
            z *= sigma * math.sqrt(dt)
            v += z
        own = np.sqrt((1 - rho**2) * integral) * rng.standard_normal(len(v))
        x = math.sqrt(dt) * (rho * noise + own) - integral * dt / 2
        total += np.maximum(np.expm1(x), 0).sum()
    return total / paths
