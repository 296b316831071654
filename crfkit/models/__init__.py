"""Model types: how attributes and one flat weight vector become losses and decodings."""
