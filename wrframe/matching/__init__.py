"""Scores, the matching algorithms, and balance."""
