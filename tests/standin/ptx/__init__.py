"""Translate PTX to C++ that the stand-in's driver can run."""

from .emitting import translate
from .parsing import UnsupportedError

__all__ = ["UnsupportedError", "translate"]
