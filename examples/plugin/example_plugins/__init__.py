"""Example plugins for crfkit: a feature, two models, two trainers and a reader."""
