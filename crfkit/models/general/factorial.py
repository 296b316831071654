"""The factorial CRF (Sutton, McCallum & Rohanimanesh 2007): two chains of labels, joined at each token."""

from dataclasses import dataclass

from crfkit.models.general.crf import GeneralCrf
from crfkit.models.general.templates import Template, offsets


@dataclass(frozen=True, kw_only=True)
class Factorial(GeneralCrf):
    """Predicts the labels and one more column together, such as chunks and parts of speech.

    Args:
        column: The other column to predict. Features may not read it.
    """

    column: str = "pos"

    @property
    def other_columns(self) -> tuple[str, ...]:
        """The one other column, which is layer 1."""
        return (self.column,)

    def templates(self) -> list[Template]:
        return [
            # Each layer's label, with its token's features.
            Template((0,), offsets(0), features_at=0),
            Template((1,), offsets(0), features_at=0),
            # Each layer's transitions.
            Template((0, 0), offsets(-1, 0)),
            Template((1, 1), offsets(-1, 0)),
            # A label with the other column at its own token, and at the token before.
            Template((0, 1), offsets(0, 0)),
            Template((0, 1), offsets(0, -1)),
        ]
