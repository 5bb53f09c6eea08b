"""Methods: ways to estimate the tail of a loss."""
