"""Books followed on finely stepped paths, in plain NumPy: the oracle for the Brownian bridge."""

import datetime
from dataclasses import replace

import numpy as np

import hpvar as hv


class Paths:
    """Prices on `per_day` steps a day, and the probability of a touch within each step."""

    def __init__(self, market, days, count, seed, per_day=1):
        self.market, self.days, self.per_day = market, days, per_day
        self.rng, steps = np.random.default_rng(seed), days * per_day
        root = np.linalg.cholesky(market.covariance(1 / per_day).to_numpy())
        moves = self.rng.standard_normal((steps, count, len(root))) @ root.T
        logs = np.concatenate([np.zeros_like(moves[:1]), moves.cumsum(axis=0)])
        self.prices = {a: market.spot[a] * np.exp(logs[..., i]) for i, a in enumerate(market.spot)}
        self._uniforms = {}

    def step(self, years):
        return round(years * 252 * self.per_day)

    def touched(self, option, last):
        """Barriers on one side of one asset share a uniform in each step, and so an extreme."""
        side, prices = (1 if "down" in option.kind else -1), self.prices[option.underlying]
        if (key := (option.underlying, side)) not in self._uniforms:
            self._uniforms[key] = self.rng.random(prices[1:].shape)
        gaps = np.maximum(side * np.log(prices[: last + 1] / option.barrier), 0)
        variance = self.market.vol[option.underlying] ** 2 / 252 / self.per_day
        chance = np.exp(-2 * gaps[1:] * gaps[:-1] / variance)
        return (self._uniforms[key][:last] <= chance).any(axis=0)

    def _at_the_end(self, instrument):
        ends = {a: prices[-1] for a, prices in self.prices.items()}
        scenarios = hv.Scenarios(ends, elapsed_days=self.days)
        return hv.price(instrument, self.market, scenarios=scenarios).value

    def _on_a_grid(self, note):
        """Value a note on one asset at a few prices, since that takes a simulation at each."""
        ends = self.prices[note.underlyings[0]][-1]
        grid = np.linspace(ends.min(), ends.max(), 48)
        scenarios = hv.Scenarios({note.underlyings[0]: grid}, elapsed_days=self.days)
        values = hv.price(note, self.market, hv.MonteCarlo(2**15), scenarios=scenarios).value
        return np.interp(ends, grid, values)

    def worth(self, instrument):
        """Return what a unit has paid, with the value of what is left."""
        if isinstance(instrument, hv.Spot):
            return self._at_the_end(instrument)
        assert not isinstance(instrument.expiry, datetime.date)
        last = min(self.step(instrument.expiry), self.days * self.per_day)
        expires = instrument.expiry <= self.days / 252
        if isinstance(instrument, hv.Autocallable):
            return self._note(instrument, expires)
        gain = self.prices[instrument.underlying][last] - instrument.strike
        if isinstance(instrument, hv.Forward):
            return gain if expires else self._at_the_end(instrument)
        payoff = np.maximum(gain if instrument.right == "call" else -gain, 0)
        if not isinstance(instrument, hv.Barrier):
            return payoff if expires else self._at_the_end(instrument)
        touched, rebate = self.touched(instrument, last), instrument.rebate
        if "out" in instrument.kind:
            return np.where(touched, rebate, payoff if expires else self._at_the_end(instrument))
        if expires:
            return np.where(touched, payoff, rebate)
        started = self._at_the_end(replace(instrument, breached=True))
        return np.where(touched, started, self._at_the_end(instrument))

    def _note(self, note, expires):
        """Follow a note on one asset that may knock in on each of its dates."""
        performance = self.prices[note.underlyings[0]] / note.initial[0]
        cash, alive, knocked_in = 0.0, True, False
        for date in (t for t in note.dates if t <= self.days / 252):
            now = performance[self.step(date)]
            knocked_in, called = knocked_in | (now < note.knock_in), now >= note.call_barrier
            cash = cash + alive * note.notional * (
                note.coupon * (now >= note.coupon_barrier) + called
            )
            alive = alive & ~called
        if expires:
            return cash + alive * note.notional * np.where(knocked_in, np.minimum(now, 1), 1)
        later = [t for t in note.dates if t > self.days / 252]
        rest = replace(note, dates=later, knock_in_dates=later)
        intact, damaged = (self._on_a_grid(replace(rest, knocked_in=k)) for k in (False, True))
        return cash + alive * np.where(knocked_in, damaged, intact)

    def losses(self, book):
        return sum(q * (hv.price(i, self.market).value - self.worth(i)) for q, i in book)


def tail(losses, confidence):
    """Return VaR and ES, and the standard error of each from 16 batches."""

    def figures(x):
        worst = np.sort(x)[int(confidence * len(x)) :]
        return worst[0], worst.mean()

    batches = [figures(batch) for batch in losses.reshape(16, -1)]
    return np.array(figures(losses)), np.std(batches, axis=0, ddof=1) / 4
