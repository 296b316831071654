"""Which field of a file's rows is which column."""

from dataclasses import dataclass, field

from crfkit.corpus.documents import Document
from crfkit.errors import DataError, suggest

Positions = dict[str, int]


@dataclass(frozen=True)
class Layout:
    """The columns of a model's training data, and those of them that the model reads."""

    columns: tuple[str, ...]
    label: str
    needed: tuple[str, ...] = ()
    values: dict[str, list[str]] = field(default_factory=dict)  # Of the needed columns that have few, such as POS.

    @property
    def inputs(self) -> tuple[str, ...]:
        """The columns of a token that is given without its label."""
        return tuple(name for name in self.columns if name != self.label)

    def token_positions(self) -> Positions:
        return {name: self.inputs.index(name) for name in dict.fromkeys((self.columns[0], *self.needed))}

    def match(self, document: Document, where: str, labelled: bool) -> tuple[Positions, str | None]:
        """Find the columns, and the gold labels if there are any, in data to tag or to evaluate on."""
        width = len(document.rows()[0]) if document.columns is None else len(document.columns)
        if document.columns is not None:
            names = (self.columns[0], *document.columns[1:])
            label = self.label if self.label in names[1:] else document.label
        else:
            if width == len(self.columns):
                names = self.columns
            elif labelled:
                names = (*_extended(self.inputs, width - 1), self.label) if width > 1 else self.inputs[:1]
            else:
                names = _extended(self.inputs, width)
            label = self.label if self.label in names else None
        if labelled and label is None:
            raise _no_labels(where)
        missing = [name for name in self.needed if name not in names or name == label]
        if missing:
            raise DataError(
                f"{where}: the model needs the columns {', '.join(self.token_positions())}, but this data has "
                f"{', '.join(names)}. Add {' and '.join(missing)}, or train a model that does without."
            )
        return {name: position for position, name in enumerate(names)}, label


def name_columns(
    document: Document, where: str, columns: tuple[str, ...] | None, label: str | int | None
) -> tuple[Positions, str]:
    """Name the columns of training data, and find its labels. `columns` and `label` are the config's."""
    width = len(document.rows()[0]) if document.columns is None else len(document.columns)
    if columns is not None and len(columns) != width:
        raise DataError(
            f"{where}: the data has {width} columns, but `columns` in [corpus] names {len(columns)}. Name each one."
        )
    if width == 1 or (document.columns and not document.label and label is None):
        raise _no_labels(where)
    names = columns or document.columns or (*default_names(width - 1), "label")
    if label is None:
        label = document.columns.index(document.label) if document.columns and document.label else -1
    if isinstance(label, int):
        if not -width <= label < width:
            raise DataError(f"{where}: `label` in [corpus] is {label}, but the columns are 0 to {width - 1}.")
        label = names[label]
    if label not in names:
        raise DataError(f"{where}: there is no column {label!r} to take labels from. {suggest(label, names)}")
    if label == names[0]:
        raise DataError(f"{where}: the first column holds the words. Set `label` in [corpus] to another.")
    return {name: position for position, name in enumerate(names)}, label


def default_names(width: int) -> tuple[str, ...]:
    return _extended(("word", "pos"), width)


def _extended(names: tuple[str, ...], width: int) -> tuple[str, ...]:
    extra = (f"col{position}" for position in range(len(names), width))
    return (*names[:width], *(f"{name}_extra" if name in names else name for name in extra))


def _no_labels(where: str) -> DataError:
    return DataError(f"{where}: this data has words but no labels. Give each token a label, as in `Ada B-PER`.")
