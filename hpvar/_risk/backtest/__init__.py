"""Backtests: VaR as it would have been computed, against the losses that followed."""
