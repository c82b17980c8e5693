"""How often 95% intervals cover the truth: ``python -m benches.coverage``."""
