"""Training a fast model on text that a slow one has labelled. Start at `api`."""
