"""The plain data that pricers hand to a backend's kernels, and its meaning in NumPy."""
