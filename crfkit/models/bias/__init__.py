"""What any model type gets by adding a bias to its scores: margins, partial labels and n-best search."""
