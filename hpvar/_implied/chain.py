"""An option chain: one day's quotes, from which a smile is taken for each expiry."""

import datetime
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hpvar._base import checks
from hpvar._base.errors import InputError, listing
from hpvar._base.public import public
from hpvar._base.typing import IntArray
from hpvar._implied import option_symbols
from hpvar._implied.quote_filter import QuoteFilter
from hpvar._implied.smile import Smile

_FEWEST_QUOTES = 3  # to give a smile its level, slope and curvature


@public
class Chain:
    """One day's option quotes. `read_chain` makes one; see ``docs/option-chains.md``.

    Examples
    --------
    >>> chain = hv.read_chain("examples/data/chain.csv")
    >>> round(chain.smile("2025-06-20").forward, 1)
    101.4
    """

    def __init__(
        self,
        quotes: pd.DataFrame,
        date: datetime.date,
        *,
        in_coin: bool = False,
        notes: Sequence[str] = (),
    ) -> None:
        self._quotes = quotes.assign(expired=quotes["years"] <= 0)
        self._columns: dict[str, NDArray[Any]] = {
            str(name): column.to_numpy() for name, column in self._quotes.items()
        }
        self._days = self._columns["expiry"].astype("datetime64[D]")
        self._date, self._in_coin, self._notes = date, in_coin, tuple(notes)
        self._underlyings = tuple(sorted(set(self._columns["underlying"])))

    def __repr__(self) -> str:
        name = " ".join(["Chain", *filter(None, self.underlyings)])
        counts = f"{len(self._quotes):,} quotes, {len(self.expiries):,} live expiries"
        return f"<{name} on {self.date}: {counts}>"

    @property
    def date(self) -> datetime.date:
        """The day of the quotes."""
        return self._date

    @property
    def underlyings(self) -> tuple[str, ...]:
        """The names of the underlyings, sorted; ``("",)`` if none is known."""
        return self._underlyings

    @property
    def expiries(self) -> tuple[datetime.date, ...]:
        """The expiries that have not passed, sorted."""
        return tuple(np.unique(self._days[~self._columns["expired"]]).tolist())

    @property
    def expired(self) -> int:
        """The number of quotes whose expiry has passed."""
        return int(self._columns["expired"].sum())

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed in reading the file. Every smile repeats it."""
        return self._notes

    @property
    def quotes(self) -> pd.DataFrame:
        """A copy of the quotes, each with its row in the file. What the file lacks is NaN."""
        return self._quotes.copy()

    def smile(
        self,
        expiry: datetime.date | str | None = None,
        *,
        underlying: str | None = None,
        root: str | None = None,
        rate: float | None = None,
    ) -> Smile:
        """Find the forward, the discount and the implied volatilities of one expiry.

        Parameters
        ----------
        expiry : date or str, optional
            Needed if several are live.
        underlying : str, optional
            Needed if the chain has several.
        root : str, optional
            Such as ``"SPX"`` or ``"SPXW"``, where both have this expiry. By default it is the one
            that settles on the close, or else the one with the most quotes.
        rate : float, optional
            A continuous yearly rate, to set the discount in place of put-call parity.

        Returns
        -------
        Smile

        Raises
        ------
        InputError
            If the quotes give no forward, or fewer than three of them can be used.
        """
        rows, quotes = self._filtered(expiry, underlying, root, rate)
        day, left_out = self._days[rows[0]].item(), Counter(quotes.status[~quotes.used])
        if quotes.used.sum() < _FEWEST_QUOTES:
            reasons = "".join(f"; {reason}: {count:,}" for reason, count in left_out.most_common())
            raise InputError(
                f"the expiry {day} has too few usable quotes for a smile, which needs "
                f"{_FEWEST_QUOTES} (usable: {quotes.used.sum()}{reasons}). Choose another expiry."
            )
        vol, *spread = quotes.vols[:, quotes.used]
        bid_vol, ask_vol = spread or (None, None)
        return Smile(
            underlying=self._columns["underlying"][rows[0]],
            date=self.date,
            expiry=day,
            years=quotes.years,
            forward=quotes.forward,
            discount=quotes.discount,
            strike=self._columns["strike"][rows[quotes.used]],
            vol=vol,
            bid_vol=bid_vol,
            ask_vol=ask_vol,
            left_out=dict(left_out.most_common()),
            notes=(*self.notes, *quotes.notes),
        )

    def explain(
        self,
        expiry: datetime.date | str | None = None,
        *,
        underlying: str | None = None,
        root: str | None = None,
        rate: float | None = None,
    ) -> pd.DataFrame:
        """Return the quotes of one expiry with a ``status``: ``"used"``, or why `smile` does not.

        The arguments are those of `smile`.
        """
        rows, quotes = self._filtered(expiry, underlying, root, rate)
        return self._quotes.iloc[rows].assign(status=quotes.status)

    def _filtered(
        self, expiry: object, underlying: str | None, root: str | None, rate: float | None
    ) -> tuple[IntArray, QuoteFilter]:
        rate = None if rate is None else checks.rate("rate", rate)
        rows = self._rows(expiry, underlying)
        quotes = QuoteFilter({name: column[rows] for name, column in self._columns.items()})
        present = self._columns["root"][rows]
        choices = sorted(set(present))
        if root is not None and choices == [""]:
            raise InputError("the file names no roots: leave out root= (--root).")
        chosen = option_symbols.default_root(present) if root is None else root
        quotes.drop(present != checks.choice("root", chosen, choices), "other root")
        if root is None and len(choices) > 1:
            quotes.notes.append(
                f"The roots {listing(choices)} share this expiry, and {chosen} is used. "
                "For another, give root= (--root)."
            )
        try:
            quotes.run(rate, in_coin=self._in_coin)
        except InputError as error:
            raise InputError(f"for the expiry {self._days[rows[0]]}, {error}") from None
        return rows, quotes

    def _rows(self, expiry: object, underlying: str | None) -> IntArray:
        """Find the quotes of one live expiry, by increasing strike."""
        of_underlying = np.ones(len(self._days), dtype=np.bool_)
        if underlying is not None:
            checks.choice("underlying", underlying, self.underlyings)
            of_underlying = self._columns["underlying"] == underlying
        elif len(self.underlyings) > 1:
            raise InputError(
                f"the chain holds {listing(self.underlyings, 20)}: "
                "give underlying= (--underlying) to choose one."
            )
        alive = of_underlying & ~self._columns["expired"]
        if not len(live := np.unique(self._days[alive])):
            raise InputError(f"every option had expired by {self.date}: check date= (--date).")
        remedy = f"give expiry= (--expiry), one of {listing(live, len(live))}."
        if expiry is None and len(live) > 1:
            raise InputError(f"the chain has {len(live):,} live expiries: {remedy}")
        day = live[0] if expiry is None else np.datetime64(checks.date("expiry", expiry))
        if day not in live:
            passed = day in self._days[of_underlying]
            cause = f"had expired by {self.date}" if passed else "are not in the chain"
            raise InputError(f"the options of {day} {cause}: {remedy}")
        rows = np.flatnonzero(alive & (self._days == day))
        return rows[np.argsort(self._columns["strike"][rows], kind="stable")]
