"""The one model of censoring, and the measures that are weighted by it."""
