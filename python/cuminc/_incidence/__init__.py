"""Curves without covariates, and their tables: the engine below every estimator by group."""
