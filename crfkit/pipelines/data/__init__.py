"""Reading a user's data for training, or for a trained model."""
