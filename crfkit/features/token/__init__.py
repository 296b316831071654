"""The built-in feature plugins that describe tokens."""
