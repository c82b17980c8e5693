"""Exact fits over rows that do not fit in memory, as sums over blocks."""
