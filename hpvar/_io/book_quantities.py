"""The signed units of each position, from its quantity, side and multiplier."""

from collections.abc import Sequence

from hpvar._io.book_cells import BookRow
from hpvar._io.book_types import PositionType
from hpvar._io.table import key

SIDES = {
    **dict.fromkeys(("buy", "b", "bought", "long", "l"), 1),
    **dict.fromkeys(("sell", "s", "sold", "short"), -1),
}


def quantities(rows: Sequence[BookRow], types: Sequence[PositionType]) -> list[float]:
    """Return the units held in each row, negative if short."""
    written = [row.need("quantity") for row in rows]
    signed = min(written) < 0
    return [
        quantity * _sign(row, signed) * _multiplier(row, kind)
        for quantity, row, kind in zip(written, rows, types, strict=True)
    ]


def _sign(row: BookRow, signed: bool) -> int:
    """Apply a side to an unsigned quantity. In a book with signs, it may only confirm them."""
    if "side" not in row.columns or (signed and row.get("side") is None):
        return 1
    if (sign := SIDES.get(key(row.need("side")))) is None:
        raise row.refusal(
            "side",
            "is not a side. Write buy, sell, long or short, "
            "or rename the column if it is only a label.",
        )
    if signed and sign * row.get("quantity") < 0:
        raise row.refusal(
            "side",
            f"contradicts the quantity {row.text('quantity')}, in a book whose quantities have "
            "signs. Remove every sign, or make each agree with its side.",
        )
    return 1 if signed else sign


def _multiplier(row: BookRow, kind: PositionType) -> float:
    """Return the units in a contract. A stock, cash or a bond needs none."""
    multiplier: float | None = row.get("multiplier")
    is_contract = kind.has_assets and kind.terms
    if "multiplier" not in row.columns or (multiplier is None and not is_contract):
        return 1.0
    if multiplier is None or multiplier <= 0:
        raise row.refusal(
            "multiplier", "is not a multiplier. Give the units in one contract, such as 100 or 1."
        )
    return multiplier
