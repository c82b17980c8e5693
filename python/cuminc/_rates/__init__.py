"""Piecewise-constant rates."""
