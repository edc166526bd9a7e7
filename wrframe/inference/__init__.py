"""Counts, intervals, tests and U-statistics: numbers in, numbers out."""
