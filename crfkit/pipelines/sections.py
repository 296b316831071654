"""The config options that belong to no plugin."""

from dataclasses import dataclass

import regex
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveInt

from crfkit.corpus.labels import Scheme
from crfkit.corpus.text import compile_style


@dataclass(frozen=True)
class CorpusOptions:
    """[corpus]: how to read the training and dev data. `@readers` names a reader, whose options go here too.

    Args:
        columns: A name for each column, the words first. By default: word, pos, col2, ..., label.
        label: The name or index of the column to predict. By default, the last.
        scheme: The labels' scheme, or "plain" if they are not spans. By default it is detected.
        encoding: The files' encoding. By default it is detected.
    """

    columns: tuple[str, ...] | None = None
    label: str | int | None = None
    scheme: Scheme | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.columns and len(set(self.columns)) < len(self.columns):
            raise ValueError("`columns` has a name twice. Give each column its own.")


@dataclass(frozen=True)
class TextOptions:
    """[text]: how to cut running text. By default, as the training data was cut.

    Args:
        tokens: "words", "letters" (runs of letters, runs of digits, single marks), "spaces",
            "characters", or a regular expression that matches one token.
        sentences: Whether to cut a document into sentences.
    """

    tokens: str | None = None
    sentences: bool | None = None

    def __post_init__(self) -> None:
        try:
            compile_style(self.tokens or "words")
        except regex.error as error:
            raise ValueError(f"`tokens` is neither a style nor a regular expression: {error}.") from None


@dataclass(frozen=True)
class FeatureOptions:
    """[features]: what holds for all of its blocks.

    Args:
        min_count: Drop attributes that occur fewer times than this in the training data.
    """

    min_count: PositiveInt = 1


@dataclass(frozen=True)
class TrainingOptions:
    """[training]: the run, whatever its trainer.

    Args:
        seed: Fixes all chance. One seed gives one model, with any number of threads.
        patience: With a dev set, stop after this many iterations without a better score, and keep the
            best weights. By default the trainer runs to its end.
        margin: Ask the right label to beat each wrong one by this score.
        miss_margin: Ask it to beat O by this much more, which raises recall where spans are rare.
    """

    seed: NonNegativeInt = 0
    patience: PositiveInt | None = None
    margin: NonNegativeFloat = 0.0
    miss_margin: NonNegativeFloat = 0.0
