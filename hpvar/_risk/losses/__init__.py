"""Losses: maps from risk-factor moves to money lost."""
