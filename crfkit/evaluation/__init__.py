"""Scores of predictions, cross-validation, checks of labelled data, and the HTML report."""
