"""The loss of a book, as the sum of those of its positions."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hpvar._base.caching import cached_property
from hpvar._base.typing import FloatArray, IntArray
from hpvar._compute.backends import arrays
from hpvar._compute.backends.base import Engine
from hpvar._compute.inputs.book import FormulaPlan
from hpvar._compute.inputs.factors import FactorDistribution
from hpvar._finance.book import Book
from hpvar._finance.factors import KIND_NAMES, Factors
from hpvar._finance.moves import Moves
from hpvar._pricing.greeks import expansion
from hpvar._pricing.greeks.expansion import Expansion
from hpvar._pricing.products.base import HasGreeks
from hpvar._pricing.products.vanilla import ExercisableOption
from hpvar._risk.valuations import budget
from hpvar._risk.valuations.base import (
    JOINT,
    TIME,
    Interpolation,
    Losses,
    ResidentLosses,
    Split,
    Valuation,
)
from hpvar._risk.valuations.formulas import Formulas
from hpvar._risk.valuations.positions import OmittedPosition, Position
from hpvar._risk.valuations.resident import ResidentMoves
from hpvar._risk.valuations.terms import coded
from hpvar._risk.valuations.unseen import warn_of_unseen_paths

_CASH_MOVE = 0.1  # about the most by which rates and currencies move the value of a payment
_BASKETS = 256  # rows of weights at a time
_PATHS_FOR_SLOPES = 2**12  # inner ones, which the steps up and down share


@dataclass(frozen=True, eq=False)
class BookValuation(Valuation):
    """The positions of a book, each with its way of being valued.

    Attributes
    ----------
    book : Book
    positions : sequence of Position
    value, value_error : float
        Of the book, today.
    formulas : Formulas or None
        The positions that one kernel takes over.
    inner : int or None
        The inner paths of a scenario. None leaves them to `sized`.
    """

    book: Book
    positions: Sequence[Position]
    value: float
    value_error: float = 0.0
    formulas: Formulas | None = None
    inner: int | None = None
    interpolation: Interpolation | None = None

    @cached_property
    def factors(self) -> Factors:  # type: ignore[override]
        """The price of each asset, and then any further factors."""
        return self.positions[0].market._factors

    @cached_property
    def path_points(self) -> Factors:  # type: ignore[override]
        """The points within the horizon that any position depends on, the formulas' first."""
        expiries = [*self.formulas.factors][len(self.factors) :] if self.formulas else []
        return Factors(expiries) + (
            p for place in self.others for p in self.positions[place].path_points
        )

    def warn_of_unseen_paths(self, reason: str) -> None:
        """Warn of the positions whose `path_points` matter, where those are not drawn."""
        if self.path_points:
            warn_of_unseen_paths((each for each in self.positions if each.path_points), reason)

    def rows(self, place: int) -> list[int]:
        """Return the rows of the factors that a position depends on."""
        return self.factors.rows(self.positions[place].moving)

    def price_rows(self, place: int) -> list[int]:
        """Return those of its prices."""
        return self.rows(place)[: len(self.positions[place].instrument._assets)]

    @cached_property
    def others(self) -> list[int]:
        """The places of the positions that are not among the formulas."""
        if not self.formulas:
            return [*range(len(self.positions))]
        places: list[int] = np.flatnonzero(np.isnan(self.formulas.values)).tolist()
        return places

    @property
    def shared_error(self) -> float:
        """The standard error that all the losses share: of today's value, and of any tables."""
        return math.hypot(self.value_error, self.formulas.error if self.formulas else 0.0)

    @cached_property
    def path_cost(self) -> int:
        """The work of one inner path of every position that has them."""
        return sum(self.positions[place].path_cost for place in self.others)

    @cached_property
    def cost_of_others(self) -> int:
        """The work of one scenario outside the formulas, apart from inner paths."""
        unfit = self.formulas.unfit * ExercisableOption.cost if self.formulas else 0
        return unfit + sum(self.positions[place].cost for place in self.others)

    @property
    def cost(self) -> int:
        """Roughly the work of one scenario, in normals drawn."""
        kernel = self.formulas.cost if self.formulas else 0
        return kernel + self.cost_of_others + self.path_cost * self._inner

    @property
    def affordable_trials(self) -> int:
        """The scenarios of a call that names no number."""
        return budget.affordable_outer(self.cost_of_others, self.path_cost, self.inner)

    @property
    def _inner(self) -> int:
        return self.inner or budget.LEAST_INNER

    def fused(self, model: FactorDistribution) -> FormulaPlan | None:
        """Return the plan for one kernel, if that covers the whole loss on a model's moves."""
        return self.formulas.fused(model) if self.formulas and not self.others else None

    def sized(self, scenarios: int, *, generous: bool = False) -> Self:
        """Settle the number of inner paths."""
        if self.inner or not self.path_cost:
            return self
        if generous:
            return replace(self, inner=budget.affordable_inner(scenarios, self.path_cost))
        return replace(self, inner=budget.balanced_inner(scenarios))

    def magnitude(self, deviations: FloatArray) -> float:
        """Return the size of the terms that are rounded, if their errors are independent."""
        if not self.formulas:
            return 0.0
        plan = self.formulas.plan
        sizes = np.where(plan.sign == 0, 4 * deviations[self.formulas.terms.asset], 1 + plan.ratio)
        discounted = 0.0 if plan.further is None else _CASH_MOVE * np.linalg.norm(plan.cash)
        return math.hypot(discounted, *(plan.amount * sizes).tolist())

    def exposures(self, loadings: FloatArray) -> FloatArray | None:
        """Return the loadings of each geometric basket, and those of any other factor."""
        if self.path_cost:
            return None
        rows, alone = [], set()
        for place, position in enumerate(self.positions):
            own, assets = self.rows(place), self.price_rows(place)
            if (weights := position.product.log_weights) is not None:
                rows.append(weights @ loadings[assets])
                own = own[len(assets) :]
            alone.update(own)
        alone = alone if rows or alone else {0}  # a book with no factor has one that stands still
        return np.vstack([*rows, loadings[sorted(alone)]])

    def describe(self) -> dict[str, object]:
        """Return the facts about the valuation that a result records."""
        if self.interpolation:
            return {
                "deals": [facts for position in self.positions if (facts := position.describe())]
            }
        return {"inner_paths": self._inner} if self.path_cost else {}

    def baskets(self) -> Iterator[FloatArray]:
        """Yield equal weights on each kind of factor and on each basket, and its own weights."""
        kinds = np.array([factor.kind for factor in self.factors])
        rows: list[ArrayLike] = [kinds == kind for kind in np.unique(kinds)]
        for place in self.others:
            if len(assets := self.price_rows(place)) > 1:
                if len(rows) > _BASKETS:
                    yield np.unique(np.array(rows, dtype=np.float64), axis=0)
                    rows = []
                own, today = (
                    self.positions[place].product.weights,
                    self.positions[place].today.today,
                )
                for weights in (np.ones(len(assets)), own, own * today):
                    rows.append(np.bincount(assets, weights, len(self.factors)))
        yield np.unique(np.array(rows, dtype=np.float64), axis=0)

    def without(self, places: Collection[int]) -> Self:
        """Leave out some of the positions that are not among the formulas."""
        positions = [
            OmittedPosition(**position.terms) if i in places else position
            for i, position in enumerate(self.positions)
        ]
        return replace(self, positions=positions)

    def _kernel(self, moves: Moves) -> Formulas | None:
        return self.formulas and self.formulas.on(moves.factors)

    def _left_by(self, formulas: Formulas | None) -> Sequence[int]:
        return self.others if formulas else range(len(self.positions))

    def _one_by_one(self, moves: Moves) -> Iterator[tuple[int, Position, Moves]]:
        """Yield each position that `_kernel` leaves, with its place and its own moves."""
        for place in self._left_by(self._kernel(moves)):
            position = self.positions[place]
            yield place, position, moves.restricted(position.read)

    def losses(self, engine: Engine, moves: Moves) -> Losses:
        """Return the loss in each scenario."""
        formulas = self._kernel(moves)
        total, gap = self._on_host(engine, moves, self._left_by(formulas))
        if formulas:
            total += formulas.losses(engine, moves)
        return Losses(total, gap)

    def resident_losses(self, engine: Engine, moves: ResidentMoves) -> ResidentLosses:
        """Return the same. Only the rows of the positions that are valued there go to the host."""
        formulas = self.formulas and self.formulas.on(moves.factors)
        if formulas and not moves.factors.starts_with(formulas.factors):
            return super().resident_losses(engine, moves)
        total = formulas.resident_losses(engine, moves) if formulas else engine.zeros(len(moves))
        rest = [
            i
            for i in self._left_by(formulas)
            if not self.positions[i].add_losses(engine, moves, total)
        ]
        if not rest:
            return ResidentLosses(total)
        read = moves.on_host(factor for place in rest for factor in self.positions[place].read)
        more, gap = self._on_host(engine, read, rest)
        return ResidentLosses(arrays.plus(engine, total, engine.resident(more)), gap)

    def _on_host(self, engine: Engine, moves: Moves, places: Sequence[int]) -> Losses:
        """Return the loss of some positions, each by its own `losses`."""
        total, gap = np.zeros((2, len(moves)))
        for position in (self.positions[place] for place in places):
            losses = position.losses(engine, moves.restricted(position.read), self._inner)
            total += losses.total
            gap += 0.0 if losses.gap is None else losses.gap
        return Losses(total, gap if self.path_cost else None)

    def expanded(self, places: Sequence[int]) -> Expansion:
        """Return the P&L of some positions, from today's Greeks."""
        own = [self.positions[place] for place in places]
        units, further = [p.derivatives() for p in own], [p.further_terms() for p in own]
        held = [(p.quantity, p.instrument) for p in own]
        return expansion.add(held, units, further, self.factors, self.positions[0].horizon)

    def slopes(self, engine: Engine, steps: FloatArray) -> FloatArray:
        """Return the slope of the loss in each factor, between its step down and its step up."""
        change = np.zeros(len(steps))
        both = Moves.of(self.factors, np.column_stack([steps, -steps]))
        if self.formulas:
            for factor, (up, down) in self.formulas.by_factor(engine, both):
                change[self.factors.rows([factor])] += up - down
        for place, position, own in self._one_by_one(both):
            if not (own := own.restricted(position.moving)).factors:
                continue
            singly = np.hstack([np.diag(column) for column in own.matrix.T])
            common = Moves(own.factors, singly, numbers=np.zeros(singly.shape[1], dtype=np.int64))
            up, down = position.losses(engine, common, _PATHS_FOR_SLOPES).total.reshape(2, -1)
            change[self.rows(place)] += up - down
        return np.asarray(change / np.where(steps > 0, 2 * steps, np.inf))

    @property
    def groupings(self) -> list[str]:
        """What the loss can be split by."""
        return list(dict.fromkeys(["position", "factor", *self._headings, "kind"]))

    @property
    def _headings(self) -> list[str]:
        return ["type", "underlying", *self.book.columns]

    @cached_property
    def _columns(self) -> dict[str, Sequence[str]]:
        """A label for each position, in the book's own columns and in those that it implies."""
        instruments = [instrument for _, instrument in self.book]
        return {
            "type": [instrument._type for instrument in instruments],
            "underlying": [
                "|".join(instrument._assets or instrument._named_currencies[:1]) or "(none)"
                for instrument in instruments
            ],
            **{
                name: [x or "(blank)" for x in labels] for name, labels in self.book.columns.items()
            },
        }

    def parts(self, by: str) -> int:
        """Return about how many parts `split` gives."""
        if by == "factor":
            return len(self.factors)
        if by not in ("position", *self._headings):
            return len(KIND_NAMES)
        return len(self.positions) if by == "position" else len(set(self._columns[by]))

    def _groups(self, by: str) -> tuple[list[str], IntArray]:
        """Return the names of the parts, and the part of each position."""
        if by == "position":
            return list(self.book.ids), np.arange(len(self.positions))
        return coded(self._columns[by])

    def fused_split(
        self, model: FactorDistribution, by: str, only: IntArray | None
    ) -> tuple[list[str], FormulaPlan] | None:
        """Return the plan with a row for each part, or for `only` some and then any others."""
        if (
            by == "factor"
            or by not in ("position", *self._headings)
            or not (plan := self.fused(model))
        ):
            return None
        assert self.formulas
        names, groups = self._groups(by)
        if only is not None:
            rows = np.full(len(names), len(only))
            rows[only] = np.arange(len(only))
            names, groups = [names[i] for i in only], rows[groups]
        return names, replace(plan, row=groups[self.formulas.terms.place])

    @property
    def has_quick_greeks(self) -> bool:
        """Whether they take no simulation, and no call to the user's code."""
        return all(
            isinstance(self.positions[i].product, HasGreeks | ExercisableOption)
            for i in self.others
        ) and not (self.path_cost or self.interpolation)

    def split(self, engine: Engine, moves: Moves, by: str) -> Split:
        """Return parts that add up to the loss."""
        if by == "factor":
            return self._by_factor(engine, moves)
        if by not in ("position", *self._headings):  # a column of the book may have any name
            return self._by_kind(engine, moves)
        names, groups = self._groups(by)
        parts = np.zeros((len(names), len(moves)))
        if formulas := self._kernel(moves):
            used, losses = formulas.grouped(groups[formulas.terms.place], engine, moves)
            parts[used] = losses
        for place, position, own in self._one_by_one(moves):
            parts[groups[place]] += position.losses(engine, own, self._inner).total
        return names, parts

    def _by_kind(self, engine: Engine, moves: Moves) -> Split:
        """Split into what time does alone, what each kind of factor adds alone, and the rest."""
        parts = {TIME: self.losses(engine, moves.restricted([])).total}
        for kind, name in KIND_NAMES.items():
            if kind in moves.factors.kinds:
                alone = moves.restricted(each for each in moves.factors if each.end.kind is kind)
                parts[name] = self.losses(engine, alone).total - parts[TIME]
        if len(parts) > 2:
            parts[JOINT] = self.losses(engine, moves).total - sum(parts.values())
        return list(parts), np.array(list(parts.values()))

    def _by_factor(self, engine: Engine, moves: Moves) -> Split:
        """Split into what time does alone, what each factor adds alone, and the remainder.

        All of a scenario's valuations share its inner paths, so their noise ends up with time.
        """
        parts = {name: np.zeros(len(moves)) for name in (*self.factors.labels, TIME)}

        def add(name: str, losses: FloatArray) -> None:
            parts[name] = parts.get(name, 0.0) + losses

        if formulas := self._kernel(moves):
            add(TIME, explained := formulas.losses(engine, moves.take(slice(1)).restricted([])))
            for factor, losses in formulas.by_factor(engine, moves):
                add(factor.label, losses)
                explained = explained + losses
            if formulas.plan.further is not None:
                add(JOINT, formulas.losses(engine, moves) - explained)
        for _, position, own in self._one_by_one(moves):
            still = own.take(slice(None if position.path_cost else 1)).restricted([])
            add(TIME, decay := position.losses(engine, still, self._inner).total)
            alone = {}
            for factor in (each for each in own.factors if each.end == each):
                with_path = own.restricted(each for each in own.factors if each.end == factor)
                alone[factor.label] = position.losses(engine, with_path, self._inner).total - decay
            if len(alone) > 1:
                whole = position.losses(engine, own, self._inner).total
                add(JOINT, whole - decay - sum(alone.values()))
            for name, losses in alone.items():
                add(name, losses)
        return list(parts), np.array(list(parts.values()))
