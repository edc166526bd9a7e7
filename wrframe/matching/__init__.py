"""Pairing treated with control patients, one module per algorithm; balance."""
