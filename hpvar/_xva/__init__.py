"""Adjustments for default and funding, by nested simulation."""
