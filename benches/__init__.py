"""Benchmarks of cuminc against its peers. Run ``python -m benches --help``."""
