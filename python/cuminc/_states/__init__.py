"""Multistate models."""
