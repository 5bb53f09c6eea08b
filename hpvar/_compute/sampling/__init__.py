"""The random numbers that every backend draws, defined once in plain NumPy."""
