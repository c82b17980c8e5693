"""Curves without covariates."""
