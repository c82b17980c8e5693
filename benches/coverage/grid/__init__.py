"""Every estimator on hard data, where each must cover or warn: ``python -m benches.coverage.grid``."""
