"""Dynamic programming on arrays of scores. No strings, features or config."""
