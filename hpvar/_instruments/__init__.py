"""Instruments: immutable descriptions of contracts."""
