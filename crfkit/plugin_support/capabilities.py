"""What a model type can do beyond plain training and tagging."""

from enum import StrEnum


class Capability(StrEnum):
    """A model type lists these in its `can`, and a trainer those that it requires in its `needs`.

    A config that asks for one that its model type lacks is refused. Each is equal to its string, so
    "partial labels" serves for `Capability.PARTIAL_LABELS`.

    Attributes:
        PARTIAL_LABELS: `build` accepts -1 in `batch.gold`, for a label that is not known, and the loss is
            log Z minus the gold score. crfkit does the rest, with a bias.
        EXAMPLE_WEIGHTS: The loss multiplies each sentence's term by its entry in `batch.weights`.
        ONLINE_TRAINING: The loss is a sum over sentences, each log Z minus the gold score, so a trainer may
            take them one at a time.
        EXPLANATIONS: The loss is log Z minus the gold score, and a score is a sum of weights times counts.
        OVERLAPPING_SPANS: The model learns from `batch.inner_layers`, and its decodings have `inner_layers`. Data
            is then read with all its spans, and spans are found and scored in all the layers.
    """

    PARTIAL_LABELS = "partial labels"
    EXAMPLE_WEIGHTS = "example weights"
    ONLINE_TRAINING = "online training"
    EXPLANATIONS = "explanations"
    OVERLAPPING_SPANS = "overlapping spans"
