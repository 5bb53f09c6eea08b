"""Marks the classes that users import."""

from typing import TypeVar

Class = TypeVar("Class", bound=type)


def public(kind: Class) -> Class:
    """Report `hpvar` as a class's module, so that reprs and pickles do not name a private one."""
    kind.__module__ = "hpvar"
    return kind
