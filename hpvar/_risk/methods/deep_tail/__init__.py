"""Weighted samples of the deep tail: by importance sampling, and by splitting."""
