"""Feature plugins that describe whole segments, for the semi-Markov model."""
