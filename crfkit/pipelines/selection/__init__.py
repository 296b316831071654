"""Choosing among configs, by cross-validation and by search."""
