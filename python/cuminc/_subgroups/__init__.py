"""The effect of an exposure within the levels of other variables."""
