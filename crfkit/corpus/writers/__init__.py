"""Writing labelled documents. Each format reads back as input."""
