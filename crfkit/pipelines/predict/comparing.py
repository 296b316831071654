"""Whether one model is really better than another, on the same data."""

from typing import Any

from crfkit.errors import DataError
from crfkit.evaluation.bootstrap import SPANS, TOKENS, DocumentCounts, difference, f1_score
from crfkit.pipelines.data.datasets import Dataset
from crfkit.pipelines.predict.predictor import Predictor
from crfkit.pipelines.predict.scoring import Evaluation


def compare(first: Predictor, second: Predictor, data: Dataset, from_text: bool = False) -> dict[str, Any]:
    """Both scores, and a paired bootstrap of the second minus the first."""
    is_plain = first.structure.labels.scheme == "plain"
    if is_plain != (second.structure.labels.scheme == "plain"):
        raise DataError("one of these models finds spans and the other tags, so no score fits both. Use `evaluate`.")
    # If either model can find spans that overlap, both are scored on all of them.
    keeps_overlaps = first.structure.finds_overlaps or second.structure.finds_overlaps
    by_document = [_count_by_document(predictor, data, from_text, keeps_overlaps) for predictor in (first, second)]
    counts = [each.units()[:, [TOKENS if is_plain else SPANS]] for each in by_document]
    if len(by_document[0]) != len(by_document[1]) or len(counts[0]) != len(counts[1]):
        raise DataError(
            "the two models read this data as different documents. Convert it to conll, and compare on that."
        )
    if len(counts[0]) < 2:
        raise DataError(
            "the data is one document, so nothing can be resampled. Mark its documents, or remove the mark."
        )
    found = difference(*counts)
    scores = [float(f1_score(each.sum(axis=0))[0]) for each in counts]
    return {
        "measure": "accuracy" if is_plain else "span F1",
        "a": scores[0],
        "b": scores[1],
        "difference": found.value,
        "interval": found.interval,
        "p_value": found.p_value,
        "documents": len(by_document[0]),
    }


def _count_by_document(predictor: Predictor, data: Dataset, from_text: bool, keeps_overlaps: bool) -> DocumentCounts:
    evaluation = Evaluation(by_document=True)
    evaluation.add_dataset(predictor, data, from_text, keeps_overlaps)
    evaluation.scores()  # For its warnings, and its error if there was no data.
    return evaluation.by_document
