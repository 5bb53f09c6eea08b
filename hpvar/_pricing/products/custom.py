"""Contracts that the user prices."""

from dataclasses import replace

from hpvar._finance.instruments.custom import Custom
from hpvar._pricing.products.base import Product

_CALL_COST = 2**19  # of a call to Python for each scenario, in normals drawn: only a guess


class CustomProduct(Product):
    """A contract of which only the value is known."""

    instrument: Custom
    pays, is_black_box = "never", True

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
