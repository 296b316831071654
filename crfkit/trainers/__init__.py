"""Optimisers. They see an objective, never a model type."""
