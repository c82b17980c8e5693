"""Measures of predicted risks, which `cuminc.metrics` exports."""
