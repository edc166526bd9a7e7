"""Formats only: a document of blocks, the writers that loop over them, and the plots."""
