"""The semi-Markov CRF, which labels whole segments."""
