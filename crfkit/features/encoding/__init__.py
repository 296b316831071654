"""From what extractors observe to the integer attributes that models see."""
