"""Runs a book's kernel. Where trials are too few to fill a GPU, blocks share out its positions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hpvar._base.typing import IntArray
from hpvar._compute.backends.cuda.device import THREADS
from hpvar._compute.backends.cuda.session import Session
from hpvar._compute.backends.cuda.trials import Launch
from hpvar._compute.inputs.book import BookPlan
from hpvar._compute.packing import Fields
from hpvar._compute.resident import DeviceArray
from hpvar._compute.sampling.stream import Stream

_TERMS_IN_PART, _MOST_PARTS = 64, 64


class Parts(NamedTuple):
    """A book's terms in parts, which depend on the book alone, and so fix the order of its sums.

    In `plan` each part has rows of its own, and `sums` says how those add up to the book's.
    """

    plan: BookPlan
    of_term: IntArray
    sums: Fields | None

    @classmethod
    def of(cls, plan: BookPlan) -> "Parts":
        """Cut a book. Assets that are correlated together stay together."""
        terms = plan.formulas
        count = min(len(terms.row) // _TERMS_IN_PART, _MOST_PARTS) if terms else 0
        if terms is None or count < 2:
            return cls(plan, np.zeros(len(terms.row) if terms else 0, np.int64), None)
        part = np.empty(len(terms.row), np.int64)
        order = np.lexsort((terms.asset, plan.panels_of(terms.asset)))
        part[order] = np.arange(len(part)) * count // len(part)
        pairs, row = np.unique(part * terms.rows + terms.row, return_inverse=True)
        members = np.argsort(whole := pairs % terms.rows, kind="stable")
        starts = np.searchsorted(whole[members], np.arange(terms.rows + 1))
        sums = {"starts": starts, "members": members, "count": terms.rows}
        return cls(replace(plan, formulas=replace(terms, row=row, part=part)), part, sums)

    def shares(self, wanted: int) -> Fields:
        """Return the fields of ``BookShares``: those wanted, or else one for each part."""
        parts = int(self.of_term.max(initial=0)) + 1
        count = min(wanted, parts)
        share = self.of_term * count // parts
        sizes = np.bincount(share, minlength=count)
        unused = [self.plan.unused_panels(share == k) if count > 1 else None for k in range(count)]
        table = zip(np.cumsum(sizes) - sizes, sizes, unused, strict=True)
        return {
            "at": [{"first_term": a, "term_count": n, "unused": u} for a, n, u in table],
            "count": count,
        }


@dataclass(frozen=True)
class BookLaunch(Launch):
    """A book's kernel, and then any that adds its parts. `given` moves start at trial 0."""

    part_rows: int = 0
    sums: np.void | None = None
    given: DeviceArray | None = None

    def batches(self, trials: range, most: int | None = None) -> Iterator[range]:
        """Cut the trials into launches whose parts fit the device."""
        fitting = self.session.capacity(8 * self.part_rows, len(trials))
        return super().batches(trials, min(most or fitting, fitting))

    def run(self, batch: range, out: DeviceArray) -> None:
        """Write one batch, as ``[row, trial]``."""
        session, moves = self.session, self.given
        given = (0, 0) if moves is None else (moves[:, batch.start :], moves.steps[0])
        own = out if self.sums is None else session.array(self.part_rows, len(batch))
        Launch.run(replace(self, arguments=[*self.arguments, *given]), batch, own)
        if self.sums is not None:
            adding = self.sums, own, len(batch), out, out.steps[0]
            session.launch(session.kernel("sums", "add_parts"), -(-out.size // THREADS), *adding)


class Books:
    """Sets up the launches of books. A method may run the same few on chunk after chunk."""

    def __init__(self, session: Session) -> None:
        self._session, self._parts = session, lru_cache(4)(Parts.of)

    def launch(
        self, plan: BookPlan, stream: Stream, trials: int, given: DeviceArray | None = None
    ) -> BookLaunch:
        """Set one up."""
        session, parts, tile = self._session, self._parts(plan), stream.tile_length(THREADS)
        kernel, tiles = session.kernel(plan.kernel, plan.kernel + "_{}"), -(-trials // tile)
        shares = parts.shares(-(-kernel.blocks // max(tiles, 1)))
        structs = [session.stream(stream), session.pack(parts.plan)]
        structs.append(session.struct("BookShares", shares))
        kernel, scratch = session.scratch(kernel, (tiles + 1) * shares["count"], plan.rows)
        return BookLaunch(
            session,
            kernel,
            [*structs, scratch],
            plan.width,
            plan.cost,
            tile,
            shares=shares["count"],
            part_rows=parts.plan.width,
            sums=session.struct("RowSums", parts.sums) if parts.sums else None,
            given=given,
        )
