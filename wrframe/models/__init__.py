"""Covariates to a design matrix; risk and propensity scores."""
