"""A book of positions."""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from hpvar._base import checks
from hpvar._base.caching import cached_property
from hpvar._base.errors import InputError
from hpvar._base.formatting import MISSING
from hpvar._base.public import public
from hpvar._finance.instruments.base import Instrument

CURRENCY_HEADING = re.compile("currency([ _]?code)?|ccy|curr?", re.I)


@public
class Book:
    """An immutable list of positions, each a ``(quantity, instrument)`` pair.

    ``book + other`` has the positions of both, with their ids and columns. If `other` has the
    default ids, they are numbered on. A column that one of the two lacks is blank there.

    Parameters
    ----------
    positions : iterable of (float, instrument)
        A negative quantity is a short position.
    ids : sequence of str, optional
        A name for each position, used in messages. By default "1", "2" and so on.
    columns : mapping of str to sequence of str, or DataFrame, optional
        Further facts about each position, such as its desk, by which risk can be attributed.

    Examples
    --------
    >>> book = hv.Book([(10, hv.Spot("A")), (-5, hv.European("B", "put", strike=90, expiry=1))])
    >>> len(book), book.underlyings
    (2, ('A', 'B'))
    """

    def __init__(
        self,
        positions: Iterable[tuple[float, Instrument]],
        *,
        ids: Sequence[str] | None = None,
        columns: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        if isinstance(positions, str) or not isinstance(positions, Iterable):
            raise InputError(
                "A book is a list of (quantity, instrument) pairs: use read_book for a file."
            )
        pairs = list(positions)
        if not pairs:
            raise InputError("The book has no positions: give at least one.")
        count = len(pairs)
        self._ids = _one_each("ids", range(1, count + 1) if ids is None else ids, count)
        if columns is not None and not hasattr(columns, "items"):
            raise InputError("columns must give each column by name, as in {'desk': ['a', 'b']}.")
        self._columns = {
            str(name): _one_each(f"column {name!r}", values, count)
            for name, values in (() if columns is None else columns.items())
        }
        self._positions = tuple(map(_position, self._ids, pairs))

    @property
    def ids(self) -> tuple[str, ...]:
        """The name of each position."""
        return self._ids

    @property
    def columns(self) -> dict[str, tuple[str, ...]]:
        """Further facts about each position, by column name."""
        return dict(self._columns)

    @cached_property
    def underlyings(self) -> tuple[str, ...]:
        """The assets that the book depends on, sorted by name."""
        return tuple(sorted({asset for _, instrument in self for asset in instrument._assets}))

    @property
    def _currency_heading(self) -> str | None:
        return next(
            (name for name in self._columns if CURRENCY_HEADING.fullmatch(name.strip())), None
        )

    @cached_property
    def _named(self) -> list[tuple[str | None, Instrument]]:
        """Each instrument, with the name of its position."""
        return [(name, instrument) for name, (_, instrument) in zip(self._ids, self, strict=True)]

    @cached_property
    def _named_currencies(self) -> set[str]:
        return {code for _, instrument in self for code in instrument._named_currencies}

    @cached_property
    def _stated_currencies(self) -> dict[int, str]:
        """The currency that a column gives each position, by its place. GBp is pence."""
        stated = self._columns[heading] if (heading := self._currency_heading) else ()
        codes = ("" if re.fullmatch(MISSING, c.strip(), re.I) else c.strip() for c in stated)
        return {i: code if code == "GBp" else code.upper() for i, code in enumerate(codes) if code}

    def __add__(self, other: "Book") -> "Book":
        if not isinstance(other, Book):
            return NotImplemented
        ids = other._ids
        if ids == tuple(map(str, range(1, len(other) + 1))):
            taken = set(self._ids)
            free = (name for name in map(str, itertools.count(len(self) + 1)) if name not in taken)
            ids = tuple(itertools.islice(free, len(other)))
        theirs = other.columns
        if (heading := self._currency_heading) and other._currency_heading:
            theirs[heading] = theirs.pop(other._currency_heading)
        columns = {
            name: self._columns.get(name, ("",) * len(self)) + theirs.get(name, ("",) * len(other))
            for name in (*self._columns, *theirs)
        }
        return Book([*self, *other], ids=self._ids + ids, columns=columns)

    def __iter__(self) -> Iterator[tuple[float, Instrument]]:
        return iter(self._positions)

    def __len__(self) -> int:
        return len(self._positions)

    def __repr__(self) -> str:
        return f"<Book: {len(self):,} positions on {len(self.underlyings):,} assets>"


@contextmanager
def naming(name: str | None) -> Iterator[None]:
    """Name any position in a refusal, unless that comes out of the user's own function."""
    try:
        yield
    except InputError as error:
        if error._is_users or name is None:
            raise
        raise InputError(f"Position {name!r}: {error}") from None


def _one_each(name: str, values: object, count: int) -> tuple[str, ...]:
    if not isinstance(values, Iterable):
        raise InputError(f"{name} is {values!r}: give a list with an entry for each position.")
    result = tuple(map(str, values))
    if len(result) != count:
        raise InputError(f"{name} has {len(result)} entries for {count} positions: give one each.")
    return result


def _position(name: str, pair: object) -> tuple[float, Instrument]:
    match pair:
        case (quantity, Instrument() as instrument):
            return checks.number(f"The quantity of position {name!r}", quantity), instrument
    raise InputError(
        f"Position {name!r} is {pair!r}: give (quantity, instrument), as in (10, hv.Spot('A'))."
    )
