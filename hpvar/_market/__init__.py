"""Markets: today's prices, and how they move."""
