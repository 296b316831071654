"""The scorers of sklearn-crfsuite. Pass one as `scoring` to scikit-learn's `GridSearchCV` or `cross_val_score`.

`flat_accuracy` is the share of tokens that are right, and `sequence_accuracy` the share of whole sequences.
"""

from sklearn.metrics import make_scorer

from crfkit.metrics import flat_accuracy_score, sequence_accuracy_score

__all__ = ["flat_accuracy", "sequence_accuracy"]

flat_accuracy = make_scorer(flat_accuracy_score)
sequence_accuracy = make_scorer(sequence_accuracy_score)
