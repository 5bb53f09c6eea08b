"""Instruments: immutable descriptions of contracts, which know nothing of how they are priced."""
