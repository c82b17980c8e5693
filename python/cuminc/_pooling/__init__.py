"""Fits to multiply imputed data, combined."""
