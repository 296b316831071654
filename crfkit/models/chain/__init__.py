"""The model types that are a chain of states over each sentence."""
