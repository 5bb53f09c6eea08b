"""Contracts that the user prices."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

from hpvar._finance.custom import Custom
from hpvar._finance.horizon import Horizon
from hpvar._finance.state import MarketState
from hpvar._pricing.products.base import Product

_CALL_COST = 2**19  # of a call to Python for each scenario, in normals drawn: only a guess
_calling: ContextVar[list[tuple[Product, MarketState]] | None] = ContextVar("calling", default=None)


class CustomProduct(Product):
    """A contract of which only the value is known."""

    instrument: Custom
    pays, is_black_box = "never", True

    def __init__(self, instrument: Custom) -> None:
        super().__init__(instrument)
        self._parts: list[tuple[Product, MarketState]] | None = None

    @property
    def cost(self) -> int:
        """Roughly the work of revaluing it, in normals drawn."""
        return super().cost if self.instrument.batched else _CALL_COST

    @property
    def model(self) -> "CustomProduct | None":
        """The user's cheap approximation of it, if there is one."""
        if (model := self.instrument.model) is None:
            return None
        return CustomProduct(replace(self.instrument, pricer=model, batched=True))

    @contextmanager
    def called(self) -> Iterator[None]:
        """Note which of hpvar's own instruments its function prices, on its first call."""
        parts = None
        if self._parts is None:
            parts = self._parts = []
        token = _calling.set(parts)
        try:
            yield
        finally:
            _calling.reset(token)

    def path_matters(self, today: MarketState, horizon: Horizon) -> bool:
        """Tell whether it does to any instrument that its function was seen to price."""
        return any(part.path_matters(state, horizon) for part, state in self._parts or ())


def note_priced(product: Product, state: MarketState) -> None:
    """Tell any `Custom` whose function is running that it has priced a product in a market."""
    if (parts := _calling.get()) is not None and not state.is_later:
        parts.append((product, state))
