"""Which field of a file's rows is which column."""

from dataclasses import dataclass, field

from crfkit.corpus.documents import Document
from crfkit.errors import DataError, suggest

Positions = dict[str, int]  # Each column's index in a row.


@dataclass(frozen=True)
class Layout:
    """The columns of a model's training data. The model keeps this, to find the same columns in new data.

    Attributes:
        columns: The names of all the columns, in order. The words come first.
        label: The name of the column of gold labels.
        needed: The columns that the model reads.
        values: The values seen in each needed column that has few of them, such as parts of speech.
    """

    columns: tuple[str, ...]
    label: str
    needed: tuple[str, ...] = ()
    values: dict[str, list[str]] = field(default_factory=dict)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The columns of a token that is given without its label."""
        return tuple(name for name in self.columns if name != self.label)

    def token_positions(self) -> Positions:
        """Where the word and each needed column are, in a token that is given without its label."""
        inputs = self.inputs
        return {name: inputs.index(name) for name in (self.columns[0], *self.needed)}

    def match(self, document: Document, where: str, labelled: bool) -> tuple[Positions, str | None]:
        """Find the columns in data to tag or to evaluate on, and the name of its gold labels if it has any.

        Raises DataError, beginning with `where`, if a needed column is missing, or if `labelled` and the labels are.
        """
        if document.columns is None:
            names = self._guess_names(_width(document), labelled)
            label = self.label if self.label in names else None
        else:
            names = (self.columns[0], *document.columns[1:])
            label = self.label if self.label in names[1:] else document.label
        if labelled and label is None:
            raise _no_labels(where)
        if missing := [name for name in self.needed if name not in names or name == label]:
            raise DataError(
                f"{where}: the model needs the columns {', '.join(self.token_positions())}, but this data has "
                f"{', '.join(names)}. Add {' and '.join(missing)}, or train a model that does without."
            )
        return _positions(names), label

    def _guess_names(self, width: int, labelled: bool) -> tuple[str, ...]:
        """Name the columns of a format that does not name them itself."""
        if width == len(self.columns):
            return self.columns
        if not labelled:
            return _fit_to_width(self.inputs, width)
        if width > 1:
            return (*_fit_to_width(self.inputs, width - 1), self.label)
        return self.inputs[:1]


def name_columns(
    document: Document, where: str, columns: tuple[str, ...] | None, label: str | int | None
) -> tuple[Positions, str]:
    """Name the columns of training data, and return their positions and the name of the one with the labels.

    `columns` and `label` are the config's, and win over what the format says. If neither says, the labels are
    the last column. Errors begin with `where`.
    """
    width = _width(document)
    if columns is not None and len(columns) != width:
        raise DataError(
            f"{where}: the data has {width} columns, but `columns` in [corpus] names {len(columns)}. Name each one."
        )
    if width == 1 or (document.columns and not document.label and label is None):
        raise _no_labels(where)
    names = columns or document.columns or (*default_names(width - 1), "label")
    if label is None:
        label = _default_label_position(document)
    if isinstance(label, int):
        if not -width <= label < width:
            raise DataError(f"{where}: `label` in [corpus] is {label}, but the columns are 0 to {width - 1}.")
        label = names[label]
    if label not in names:
        raise DataError(f"{where}: there is no column {label!r} to take labels from. {suggest(label, names)}")
    if label == names[0]:
        raise DataError(f"{where}: the first column holds the words. Set `label` in [corpus] to another.")
    return _positions(names), label


def default_names(width: int) -> tuple[str, ...]:
    """Names for `width` input columns that nothing else names: word, pos, col2, col3 and so on."""
    return _fit_to_width(("word", "pos"), width)


def _default_label_position(document: Document) -> int:
    """A position and not a name, since the config may have renamed the columns."""
    if document.columns and document.label:
        return document.columns.index(document.label)
    return -1


def _fit_to_width(names: tuple[str, ...], width: int) -> tuple[str, ...]:
    """Exactly `width` names: those given, cut short or followed by made-up ones."""
    fitted = list(names[:width])
    for position in range(len(names), width):
        name = f"col{position}"
        fitted.append(f"{name}_extra" if name in names else name)
    return tuple(fitted)


def _width(document: Document) -> int:
    return len(document.rows()[0]) if document.columns is None else len(document.columns)


def _positions(names: tuple[str, ...]) -> Positions:
    return {name: position for position, name in enumerate(names)}


def _no_labels(where: str) -> DataError:
    return DataError(f"{where}: this data has words but no labels. Give each token a label, as in `Ada B-PER`.")
