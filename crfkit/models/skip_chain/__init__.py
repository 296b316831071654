"""The skip-chain CRF, which links the mentions of a word across a document."""
