"""The tables of a plan: their keys, checked, as typed objects."""
