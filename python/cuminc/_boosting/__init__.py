"""Gradient-boosted hazards: LightGBM grows the trees, on the gradients of our likelihood."""
