"""Value at Risk and expected shortfall on fast CPU and GPU kernels.

A *loss* (`DeltaGamma`, `BookLoss`) maps risk-factor moves to money lost. `var` estimates its tail
by a *method*, and a *backend* runs the hot stages. Only the names in ``__all__`` are public.
"""

import lazy_loader

# The public names are listed in __init__.pyi. Each is imported on first use, so that a program
# pays only for the parts that it needs.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
