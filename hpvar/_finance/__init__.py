"""Immutable data: instruments, books, risk factors, markets and their histories."""
