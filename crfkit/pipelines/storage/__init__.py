"""A trained model's parts, and the files that hold them."""
