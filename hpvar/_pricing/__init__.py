"""The value of an instrument, and its Greeks."""
