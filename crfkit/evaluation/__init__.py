"""Per-token and span scores."""
