"""From a config and labelled data to a trained model. Start at `api`."""
