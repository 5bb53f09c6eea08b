"""Valuations: ways to turn moves of the risk factors into losses."""
