"""The implied volatilities of one expiry."""

import datetime
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from types import MappingProxyType
from typing import Any

import numpy as np

from hpvar._base import checks
from hpvar._base.errors import InputError, listing
from hpvar._base.public import public
from hpvar._base.typing import FloatArray
from hpvar._implied import model_free

_ARRAYS = ("strike", "vol", "bid_vol", "ask_vol")


@public
@dataclass(frozen=True, eq=False, repr=False)
class Smile:
    """The usable quotes of one expiry, as implied volatilities. `Chain.smile` makes one.

    Attributes
    ----------
    underlying : str
        Empty if it is not known.
    date, expiry : datetime.date
    years : float
        The time to expiry, actual/365.
    forward, discount : float
        The forward price, and today's value of 1 paid at the expiry.
    strike : ndarray
        Increasing.
    vol : ndarray
        The volatility of each mid price, as a fraction.
    bid_vol, ask_vol : ndarray or None
        Those of the bids and asks, if there are any.
    left_out : mapping of str to int
        How many quotes of the expiry are not used, for each reason.
    notes : tuple of str
        What was assumed or chosen on the way.
    """

    underlying: str
    date: datetime.date
    expiry: datetime.date
    years: float
    forward: float
    discount: float
    strike: FloatArray
    vol: FloatArray
    bid_vol: FloatArray | None = None
    ask_vol: FloatArray | None = None
    left_out: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        by_field = {
            "underlying": _text,
            **dict.fromkeys(("date", "expiry"), checks.date),
            **dict.fromkeys(("years", "forward", "discount"), checks.positive),
            **dict.fromkeys(self._arrays(), _vector),
            "left_out": _counts,
            "notes": _sentences,
        }
        for name, check in by_field.items():
            object.__setattr__(self, name, check(name, getattr(self, name)))
        if (self.bid_vol is None) != (self.ask_vol is None):
            raise InputError("bid_vol and ask_vol go together: give both or neither.")
        for name, array in self._arrays().items():
            if len(array) != len(self.strike):
                raise InputError(f"{name} has {len(array):,} values: give one for each strike.")
            (checks.non_negative if name == "bid_vol" else checks.positive)(name, array.min())
        if (np.diff(self.strike) <= 0).any():
            raise InputError("strike does not increase: sort the quotes, and give each once.")
        if (self._spread < 0).any():
            raise InputError("bid_vol is above ask_vol: leave the crossed quotes out.")
        if self.expiry < self.date:
            raise InputError(f"expiry is {self.expiry}, before the date {self.date}: check both.")

    def __repr__(self) -> str:
        name = f"{self.underlying} {self.expiry}".strip()
        return f"<Smile {name} on {self.date}: {len(self.vol):,} quotes, forward {self.forward:g}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_dict, (self.to_dict(),)  # A mapping proxy cannot be pickled.

    def within(self, low: float, high: float) -> "Smile":
        """Keep the quotes with strike / forward from `low` to `high`, and count the rest."""
        low = checks.non_negative("low", low)
        high = high if high == np.inf else checks.positive("high", high)
        moneyness = self.strike / self.forward
        keep = (low <= moneyness) & (moneyness <= high)
        if not keep.any():
            raise InputError(
                f"no strike of {self.expiry} is from {low:g} to {high:g} times the forward: "
                f"widen the range. They run from {moneyness[0]:.3g} to {moneyness[-1]:.3g}."
            )
        rest = Counter({"outside the moneyness range": int((~keep).sum())})
        kept: dict[str, Any] = {name: array[keep] for name, array in self._arrays().items()}
        return replace(self, **kept, left_out=Counter(self.left_out) + rest)

    def averaged(self, earlier: Sequence["Smile"]) -> "Smile":
        """Average the volatilities with those of earlier days, at the same moneyness.

        This is the input smoothing of Zhao (2011), section 5.3. An earlier smile counts only
        between its own first and last strikes. Bids and asks move with the mids.
        """
        if not (earlier := list(earlier)):
            return self
        total, count = self.vol.copy(), np.ones_like(self.vol)
        for other in earlier:
            checks.instance("an earlier smile", other, Smile, "Chain.smile")
            if other.underlying != self.underlying or other.date > self.date:
                raise InputError(
                    f"{other!r} cannot smooth {self!r}: give earlier days of the same underlying."
                )
            vol = np.interp(self._log_strike, other._log_strike, other.vol, left=0, right=0)
            total += vol
            count += vol > 0
        shift = total / count - self.vol
        moved: dict[str, Any] = {
            name: np.maximum(array + shift, 0.0)
            for name, array in self._arrays().items()
            if name != "strike"
        }
        first = min(other.date for other in earlier)
        note = f"The volatilities are averages of {len(earlier) + 1} smiles, from {first} on."
        return replace(self, **moved, notes=(*self.notes, note))

    def quantile(self, probability: float) -> float | None:
        """Read a quantile of ``log(S_T / forward)`` off the slope of prices in the strike.

        No model is used. The result is None where the strikes do not reach, or where the quotes
        are too few or too coarse to tell.
        """
        if not 0 < (probability := checks.number("probability", probability)) < 1:
            raise InputError(
                f"probability is {probability:g}: give a probability between 0 and 1, such as 0.05."
            )
        root = np.sqrt(self.years)
        return model_free.quantile(
            probability, self._log_strike, self.vol * root, self._spread * root
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as plain JSON types."""
        return {
            **{each.name: getattr(self, each.name) for each in fields(self)},
            **{name: array.tolist() for name, array in self._arrays().items()},
            "date": self.date.isoformat(),
            "expiry": self.expiry.isoformat(),
            "left_out": dict(self.left_out),
            "notes": list(self.notes),
        }

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Smile":
        """Rebuild a smile from what `to_dict` returned."""
        checks.instance("a saved smile", saved, dict, "Smile.to_dict")
        names = [each.name for each in fields(cls)]
        if missing := [name for name in names if name not in saved]:
            raise InputError(f"the saved smile lacks {listing(missing)}: save it again.")
        return cls(**{name: saved[name] for name in names})

    @property
    def _log_strike(self) -> FloatArray:
        return np.log(self.strike / self.forward)

    @property
    def _spread(self) -> FloatArray:
        if self.bid_vol is None or self.ask_vol is None:
            return np.zeros_like(self.vol)
        return self.ask_vol - self.bid_vol

    def _arrays(self) -> dict[str, FloatArray]:
        present = (n for n in _ARRAYS if n in ("strike", "vol") or getattr(self, n) is not None)
        return {name: getattr(self, name) for name in present}


def _text(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be text, not {value!r}.")
    return str(value)


def _sentences(name: str, value: object) -> tuple[str, ...]:
    if not isinstance(value, list | tuple):
        raise InputError(f"{name} must be a list of sentences, not {value!r}.")
    return tuple(_text(name, each) for each in value)


def _counts(name: str, value: object) -> Mapping[str, int]:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must map reasons to counts, not be {value!r}.")
    return MappingProxyType({_text(name, k): checks.integer(name, n, 0) for k, n in value.items()})


def _vector(name: str, value: object) -> FloatArray:
    """Make a read-only copy of a list of finite numbers."""
    floats = isinstance(value, np.ndarray) and value.dtype == np.float64 and value.ndim == 1
    array = np.array(value if floats else checks.numbers(name, value), dtype=np.float64)
    if not array.size or not np.isfinite(array).all():
        checks.numbers(name, array)
    array.flags.writeable = False
    return array
