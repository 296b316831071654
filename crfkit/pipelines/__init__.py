"""What wires the parts together: config to trained tagger, and the model file."""
