"""Word clusters and word counts from a large corpus, as features."""
