"""From a trained model and tokens to labels, spans, probabilities and scores."""
