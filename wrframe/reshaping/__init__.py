"""A frame to one row per patient."""
