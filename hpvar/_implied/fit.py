"""A calibrated model, and the risk that it implies."""

import datetime
import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from hpvar._base import checks
from hpvar._base.caching import cached_property
from hpvar._base.destination import Destination
from hpvar._base.errors import once_each, warn
from hpvar._base.public import public
from hpvar._base.typing import File
from hpvar._base.version import __version__
from hpvar._finance.conventions import TRADING_DAYS
from hpvar._implied.fourier import Moments
from hpvar._implied.loss import SIDES, ImpliedLoss
from hpvar._implied.models import VolatilityModel
from hpvar._implied.quote_filter import AMERICAN
from hpvar._implied.quoted_tails import QuotedTails
from hpvar._implied.smile import Smile
from hpvar._risk import api

FORMAT, SCHEMA = "hpvar-fit", 1
CONFIDENCES = (0.95, 0.99, 0.999, 0.9999)
_POOR_RMSE = 0.005  # half a point of volatility, unless the half-spreads are wider
# With this much interest to expiry, early exercise moves VaR by nearly a tenth. A chain whose
# discount is not known is taken to earn the usual rate.
_MUCH_INTEREST, _USUAL_RATE = 0.08, 0.04


@public
@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A model that `calibrate` has fitted. All that it implies is risk-neutral.

    Attributes
    ----------
    model : Heston or OUVolatility
    smiles : tuple of Smile
        In order of expiry, with all their usable quotes. `expiry` and `forward` are the last one's.
    moneyness : (float, float)
        The range of strikes that was fitted.
    method : str
    at_bounds : tuple of str
        The parameters that ended at a bound.
    """

    model: VolatilityModel
    smiles: tuple[Smile, ...]
    moneyness: tuple[float, float]
    method: str
    at_bounds: tuple[str, ...]

    @property
    def params(self) -> dict[str, float]:
        """The model's parameters."""
        return asdict(self.model)

    @property
    def underlying(self) -> str:
        """Its name, or "" if the chain gave none."""
        return self.smiles[-1].underlying

    @property
    def date(self) -> datetime.date:
        """That of the quotes."""
        return self.smiles[-1].date

    @property
    def expiry(self) -> datetime.date:
        """The last that was fitted."""
        return self.smiles[-1].expiry

    @property
    def forward(self) -> float:
        """The forward price for `expiry`."""
        return self.smiles[-1].forward

    @cached_property
    def _fitted(self) -> tuple[Smile, ...]:
        """The smiles, cut to the strikes that were fitted."""
        return tuple(smile.within(*self.moneyness) for smile in self.smiles)

    @cached_property
    def _quotes(self) -> pd.DataFrame:
        def table(smile: Smile) -> pd.DataFrame:
            columns = {name: getattr(smile, name) for name in ("expiry", "strike", "vol")}
            if smile.bid_vol is not None:
                columns |= {"bid_vol": smile.bid_vol, "ask_vol": smile.ask_vol}
            fitted = self.model.implied_volatility(smile.strike, smile.years, smile.forward)
            return pd.DataFrame(columns | {"model_vol": fitted})

        return pd.concat(map(table, self._fitted), ignore_index=True)

    @property
    def quotes(self) -> pd.DataFrame:
        """The quotes that were fitted, as volatilities, beside the model's."""
        return self._quotes.copy()

    @property
    def rmse(self) -> float:
        """The unweighted root mean square error in volatility: 0.001 is a tenth of a point."""
        return float(np.sqrt(np.mean((self._quotes["model_vol"] - self._quotes["vol"]) ** 2)))

    @property
    def problems(self) -> list[str]:
        """What `calibrate` warned of."""
        quotes, found = self._quotes, []
        name = f"The {self.model.name} fit to {self.underlying or 'the chain'} of {self.date}"
        if self.at_bounds:
            ends = ", ".join(f"{each} = {self.params[each]:.4g}" for each in self.at_bounds)
            found.append(
                f"{name} ended at a bound ({ends}). The quotes may not pin that down, so trust it "
                "only near them: fit several expiries, or change the bounds."
            )
        spreads = quotes["ask_vol"] - quotes["bid_vol"] if "bid_vol" in quotes else pd.Series([0])
        if self.rmse > max(_POOR_RMSE, np.sqrt((spreads**2).mean()) / 2):
            found.append(
                f"{name} is poor: it misses the quotes by {100 * self.rmse:.2f} points of "
                "volatility, root mean square. Try the other model, or fewer strikes or expiries."
            )
        span = max(np.ptp(s._log_strike) / (s.vol.mean() * s.years**0.5) for s in self._fitted)
        if span < 1:
            found.append(
                f"{name} rests on strikes that span only {span:.1f} standard deviations, so its "
                "tails are a guess: widen moneyness= (--moneyness)."
            )
        last = self.smiles[-1]
        interest = -math.log(last.discount) or _USUAL_RATE * last.years
        if AMERICAN in last.notes and interest > _MUCH_INTEREST:
            found.append(
                f"{name} takes American options for European ones, and over {last.years:.1f} years "
                "early exercise can move VaR by a tenth: fit a shorter expiry."
            )
        return found

    def _years(self, horizon_days: float | None) -> float:
        """Return the horizon, and warn if it is over a quarter short of or beyond the expiries."""
        if horizon_days is None:
            return self.smiles[-1].years
        days = checks.within("horizon_days", horizon_days, 0.001, 100 * TRADING_DAYS)
        if not 0.75 * self.smiles[0].years <= days / TRADING_DAYS <= 1.25 * self.smiles[-1].years:
            warn(
                f"A horizon of {days:g} trading days is far from the fitted expiries, so its "
                "figures are an extrapolation by the model, which the quotes do not confirm."
            )
        return days / TRADING_DAYS

    def loss(
        self,
        horizon_days: float | None = None,
        side: str = "long",
        *,
        scheme: str | None = None,
        steps: int | None = None,
    ) -> ImpliedLoss:
        """Return the loss −log(S / forward), for `var`, `tail_probability` or `simulate`.

        Parameters
        ----------
        horizon_days : float, optional
            In trading days, of which a year has 252. By default the horizon is `expiry`.
        side : {"long", "short"}
            "short" turns the sign, and so gives the tail of rises.
        scheme, steps
            For methods that simulate, as in `Heston.loss`.
        """
        years = self._years(horizon_days)
        loss = self.model.loss(years=years, side=side, scheme=scheme, steps=steps)
        loss.facts["extrapolated"] = not self.smiles[0].years <= years <= self.smiles[-1].years
        nearest = min(self.smiles, key=lambda smile: abs(math.log(smile.years / years)))
        loss.quotes = QuotedTails(nearest, self.moneyness, years, SIDES[side])
        return loss

    def moments(self, horizon_days: float | None = None) -> Moments:
        """Return the ``mean``, ``std``, ``skewness`` and ``kurtosis`` of log(S / forward)."""
        return self.model.moments(years=self._years(horizon_days))

    def risk(
        self,
        confidence: float | Sequence[float] = CONFIDENCES,
        horizon_days: float | None = None,
        *,
        method: str = "exact",
        scheme: str | None = None,
        steps: int | None = None,
        **settings: Any,
    ) -> pd.DataFrame:
        """Return VaR and ES in both tails, with a row for each side and confidence.

        The arguments are those of `loss` and `var`. The column ``model_free_var`` is read from the
        quotes alone. It holds None where the strikes do not reach, or `horizon_days` is given.
        Its ``attrs`` record the backend, precision, trials and seed.
        """
        levels, tables = checks.confidences(confidence), {}
        with once_each():
            for side in SIDES:
                loss = self.loss(horizon_days, side, scheme=scheme, steps=steps)
                result = api.var(loss, levels, method, **settings)
                names = ["var", "es", *(["var_error", "es_error"] if result.trials else [])]
                table = pd.DataFrame({name: getattr(result, name) for name in names}, levels)
                assert loss.quotes is not None
                free = [None if horizon_days else loss.quotes.quoted_var(c) for c in levels]
                tables[side] = table.assign(model_free_var=pd.Series(free, levels, dtype=object))
        risk = pd.concat(tables, names=["side", "confidence"])
        risk.attrs = {
            name: getattr(result, name) for name in ("backend", "precision", "trials", "seed")
        }
        return risk

    def to_dict(self) -> dict[str, Any]:
        """Return the fit in plain types, as `save` writes it."""
        return {
            "format": FORMAT,
            "schema": SCHEMA,
            "version": __version__,
            "model": self.model.name,
            "params": self.params,
            "rmse": self.rmse,
            "method": self.method,
            "moneyness": list(self.moneyness),
            "at_bounds": list(self.at_bounds),
            "smiles": [smile.to_dict() for smile in self.smiles],
        }

    def save(self, file: File) -> None:
        """Write the fit as JSON, whole or not at all, for `read_fit`."""
        destination = Destination(str(checks.path(file)), kind="fit.json")
        destination.write(json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n")

    def __repr__(self) -> str:
        names = "model", "underlying", "forward", "rmse"
        facts = ", ".join(f"{name}={getattr(self, name)!r}" for name in names)
        return f"Fit({facts}, date='{self.date}', expiry='{self.expiry}')"
