"""Risks adjusted for covariates."""
