"""Cutting follow-up: at each patient's own time, or as of a date."""
