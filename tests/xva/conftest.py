"""An oracle that shares nothing with hpvar: finite differences for an option that can end early."""

import math

import numpy as np
import pytest
from scipy.linalg.lapack import dgtsv


def _on_grid(option, market, credit, others=None, side=1, steps=400, points=2001):
    """Return the CVA of an American or a knock-out on "A", or with `side=-1` the DVA.

    `others(years, prices)` values the rest of the book. Three equations go back from expiry by
    second-order implicit steps: for the option's value, and for the adjustment without the option
    and with it. The grid is finest at the spot, since the boundary may lie close by.
    """
    spot, vol, rate = market.spot["A"], market.vol["A"], market.rate
    x = 0.1 * vol * math.sqrt(option.expiry) * np.sinh(np.linspace(-5, 5, points))
    if barrier := getattr(option, "barrier", None):
        level = math.log(barrier / spot)
        x[np.abs(x - level).argmin()] = level
    down, up = np.diff(x)[:-1], np.diff(x)[1:]
    drift = rate - market.dividend["A"] - vol**2 / 2
    lower = np.pad((vol**2 - drift * up) / down / (down + up), 1)
    upper = np.pad((vol**2 + drift * down) / up / (down + up), 1)
    prices, dt = spot * np.exp(x), option.expiry / steps
    payoff = np.maximum((prices - option.strike) * (1 if option.right == "call" else -1), 0)

    def back(later, decay, stop, stopped, income=0):
        weight, known = (1, later[0]) if len(later) == 1 else (1.5, 2 * later[1] - later[0] / 2)
        middle, free = weight / dt + lower + upper + decay, ~stop
        target = known / dt + income
        bands = -(lower * free)[1:], np.where(free, middle, 1), -(upper * free)[:-1]
        found = dgtsv(*bands, np.where(free, target, stopped))[3]
        return found, (target + lower * np.roll(found, 1) + upper * np.roll(found, -1)) / middle

    stop = x / level >= 1 if barrier else payoff > 0
    taken = option.rebate if barrier else payoff
    value, without, held = [np.where(stop, taken, payoff)], [0 * x], [0 * x]
    for years in dt * np.arange(steps)[::-1]:
        for _ in range(points):  # Howard's iteration finds where the holder exercises
            now, holding = back(value, rate, stop, taken)
            before, stop = stop, stop if barrier else payoff > np.maximum(holding, 0) + 1e-11
            if (before == stop).all():
                break
        rest, decay = others(years, prices) if others else 0, rate + credit.hazard
        alone = back(without, decay, stop & False, 0, np.maximum(side * rest, 0))[0]
        both = back(held, decay, stop, alone, np.maximum(side * (now + rest), 0))[0]
        value, without, held = [value[-1], now], [without[-1], alone], [held[-1], both]
    return (1 - credit.recovery) * credit.hazard * held[-1][points // 2]


@pytest.fixture
def on_grid():
    return _on_grid
