"""Feature extractors, and the index from what they observe to integer attributes."""
