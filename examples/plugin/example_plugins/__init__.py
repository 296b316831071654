"""One crfkit plugin of each kind."""
