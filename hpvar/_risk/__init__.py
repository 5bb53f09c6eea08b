"""Losses, the ways to value them, and the methods that estimate their tails."""
