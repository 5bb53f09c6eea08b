"""Risk implied by option prices: chains, stochastic volatility and its calibration."""
