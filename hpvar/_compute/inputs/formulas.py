"""European and barrier options. ``include/hpvar/option.h`` explains the notation."""

from typing import Any

import numpy as np
from scipy import special

from hpvar._base.typing import FloatArray
from hpvar._compute.inputs.option import OptionTerms
from hpvar._finance.conventions import discount


def values(o: OptionTerms, spot: FloatArray, vol: FloatArray, rate: FloatArray) -> FloatArray:
    """Value an option in each scenario."""
    s, bond = np.maximum(vol * np.sqrt(o.years), 1e-100), discount(rate, o.years)
    asset, cash = spot * discount(o.dividend, o.years), o.strike * bond
    d1 = np.log(asset / cash) / s + s / 2
    legs = asset * special.ndtr(o.sign * d1) - cash * special.ndtr(o.sign * (d1 - s))
    vanilla: FloatArray = np.maximum(o.sign * legs, 0.0)
    if not o.side:
        return vanilla

    h = o.side * np.log(o.barrier / spot)
    k = np.maximum(o.side * np.log(o.strike / spot), h)
    m = o.side * ((rate - o.dividend) * o.years - s * s / 2)
    with np.errstate(all="ignore"):  # in branches that are not taken
        beyond, anywhere = (
            asset * _survives(m + o.side * s * s, s, h, level) - cash * _survives(m, s, h, level)
            for level in (k, h)
        )
        out = np.clip(o.sign * (beyond if o.sign == o.side else anywhere - beyond), 0.0, vanilla)
        if o.knocks_in:
            untouched = np.maximum(_survives(m, s, h, h), 0.0)
            return np.where(h < 0, vanilla - out + o.rebate * bond * untouched, vanilla)
        return np.where(h < 0, out + o.rebate * _paid_at_touch(m, s, h, rate * o.years), o.rebate)


def _below(y: Any, log_weight: Any, log_bell: Any) -> Any:
    """Return weight·Φ(y), given also bell = weight·exp(−y²/2). y may be complex."""
    negative = y.real < 0
    tail = np.exp(log_bell) * special.erfcx(np.where(negative, -y, y) / np.sqrt(2)) / 2
    return np.where(negative, tail, np.exp(log_weight) - tail)


def _survives(m: FloatArray, s: FloatArray, h: FloatArray, k: FloatArray) -> Any:
    d, per_variance = (m - k) / s, 2 * h / s**2
    bell = -(d**2) / 2 - per_variance * (h - k)
    return special.ndtr(d) - _below((2 * h - k + m) / s, per_variance * m, bell)


def _paid_at_touch(m: FloatArray, s: FloatArray, h: FloatArray, decay: FloatArray) -> Any:
    root, bell = np.sqrt(m**2 + 2 * decay * s**2 + 0j), -(((h - m) / s) ** 2) / 2 - decay
    pull = np.where(m < 0, 2 * decay / (root - m), (root + m) / s**2)
    return (_below((h + root) / s, h * pull, bell) + _below((h - root) / s, 0.0, bell)).real
