"""Training an encoder on the labels, under a softmax, before it is converted as any other is."""
