"""A file to a frame: one module per family of formats, and what they share."""
