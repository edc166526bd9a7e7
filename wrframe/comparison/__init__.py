"""Comparing patients down the hierarchy: matched pairs, and all pairs."""
