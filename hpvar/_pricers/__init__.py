"""Pricers: stateless functions from an instrument and a market to a value."""
