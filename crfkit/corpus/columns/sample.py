"""The start of a file, from which its columns are judged; the judgement; and the line that tells it to the user."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from crfkit.corpus.columns.keys import Key, find_keys
from crfkit.corpus.columns.label_names import FoundNames, find_names, is_number
from crfkit.corpus.columns.profile import ColumnProfile, profile_columns
from crfkit.corpus.documents import Document
from crfkit.corpus.labels.partial import UNKNOWN
from crfkit.corpus.labels.spelling import OUTSIDE

SAMPLE_TOKENS = 10_000


@dataclass(frozen=True)
class Columns:
    """Which field of a file's rows is which column.

    Attributes:
        names: The name of each field, in the file's order.
        word: The name of the words.
        label: The name of the gold labels, if there are any.
        key: Where the labels are, if they are a key inside a field.
        label_names: What the labels stand for, if they are numbers.
        remarks: What else to tell the user of how they were chosen.
    """

    names: tuple[str, ...]
    word: str
    label: str | None
    key: Key | None = None
    label_names: tuple[str, ...] = ()
    remarks: tuple[str, ...] = field(default=(), compare=False)

    @cached_property
    def positions(self) -> dict[str, int]:
        """Each column's index in a row, with the words first."""
        positions = {name: position for position, name in enumerate(self.names)}
        if self.key:
            positions[self.key.name] = self.key.position
        return {self.word: positions[self.word]} | positions

    def agree_with(self, other: "Columns") -> bool:
        """Whether documents with these columns can share a corpus. Their order and their labels' numbers may differ."""
        has_same_roles = (self.word, self.label, self.key) == (other.word, other.label, other.key)
        return has_same_roles and set(self.names) == set(other.names)

    def named_by(self, found: FoundNames) -> "Columns":
        """With these names for the labels' numbers."""
        return replace(self, label_names=found.names, remarks=(f"The labels' names are from {found.path}.",))


@dataclass(frozen=True)
class Sample:
    """The first documents of a file, which all have the same columns.

    Attributes:
        documents: There is at least one.
        where: The place of the first, to begin a message with.
        path: The file, if there is one.
        outside: The user's name for O.
    """

    documents: Sequence[Document]
    where: str
    path: Path | None = None
    outside: str | None = None

    @property
    def names(self) -> tuple[str, ...] | None:
        """The columns' names, if the format gives them."""
        return self.documents[0].columns

    @property
    def label(self) -> str | None:
        """The column that the format suggests as the labels."""
        return self.documents[0].label

    @cached_property
    def width(self) -> int:
        """The number of fields in a row."""
        return len(self.documents[0].rows()[0]) if self.names is None else len(self.names)

    @cached_property
    def profiles(self) -> list[ColumnProfile]:
        """One for each field."""
        sentences = []
        room = SAMPLE_TOKENS
        for sentence in (sentence for document in self.documents for sentence in document.sentences):
            sentences.append(sentence[:room])
            room -= len(sentence)
            if room <= 0:
                break
        return profile_columns(sentences, self.width, self.outside)

    @cached_property
    def keys(self) -> dict[str, tuple[Key, ColumnProfile]]:
        """The keys inside the fields, by name. Their profiles' positions follow the fields'."""
        return {key.name: (key, profile) for key, profile in find_keys(self.names, self.profiles)} if self.names else {}

    @property
    def all_profiles(self) -> list[ColumnProfile]:
        """Those of the fields and then of the keys, so that each is at its position."""
        return [*self.profiles, *(profile for _, profile in self.keys.values())]

    def key_in_file(self, position: int) -> str:
        """What the file calls the field at this position. A format with no names is taken to call it "label"."""
        name = self.names[position] if self.names else "label"
        return (self.documents[0].keys or {}).get(name, name)

    def has_numbers(self, position: int) -> bool:
        """Whether the field at this position holds nothing but whole numbers, apart from unknown labels."""
        values = set(self.profiles[position].column.values) - {"", UNKNOWN} if position < self.width else set()
        return bool(values) and all(is_number(value) for value in values)

    def names_beside(self, position: int) -> FoundNames | None:
        """The names of the numbers at this position, if a file beside this one has them."""
        if self.path is None or not self.has_numbers(position):
            return None
        return find_names(self.path, self.key_in_file(position))

    def columns(self, names: tuple[str, ...], word: int, label: int | None) -> Columns:
        """The columns, given each field's name and the positions, among `all_profiles`, of the words and labels."""
        if label is None or label < len(names):
            return Columns(names, names[word], None if label is None else names[label])
        key, _ = list(self.keys.values())[label - len(names)]
        return Columns(names, names[word], key.name, key)


# Decides a file's columns from its start.
FindColumns = Callable[[Sample], Columns]


def summarise_columns(sample: Sample, columns: Columns, remarks: Sequence[str], reads_all: bool = False) -> str:
    """What follows "FILE is read as FORMAT: ". A column is called what `label` and `word` would have to be set to.

    `reads_all` says that every column of spans is read as labels.
    """
    if sample.documents[0].from_spans and sample.width == 2:
        return " ".join(["text, with its spans given by character.", *remarks])
    if sample.documents[0].text is not None and sample.width == 1:
        return " ".join(["text, with no labels.", *remarks])
    profiles = sample.all_profiles
    titles = [*(sample.names or map(str, range(sample.width))), *sample.keys]
    words = profiles[columns.positions[columns.word]]
    roles = f"the words are {_describe_column(words, titles)}"
    labels = None
    if columns.label is not None:
        labels = sample.keys[columns.label][1] if columns.label in sample.keys else None
        labels = labels or profiles[columns.positions[columns.label]]
        roles += f", and the labels {_describe_column(labels, titles)}{_describe_spelling(labels)}"
    sentences = [f"{roles}."]
    others = [profile for profile in profiles if profile not in (words, labels) and profile.has_spans]
    if labels and reads_all:
        others = [profile for profile in others if not profile.is_syntactic]
        listed = " and ".join(_describe_column(profile, titles) for profile in others)
        sentences += [f"Any further spans in {listed} are read too. To read one column, set `label`."] if others else []
    elif others and labels:
        listed = " and ".join(_describe_column(profile, titles) for profile in others)
        setting = f"To learn from {'it' if len(others) == 1 else 'one'}, set `label` to {titles[others[0].position]}"
        sentences.append(f"There are {'also ' if labels.has_spans else ''}spans in {listed}.")
        sentences.append(setting + ("." if len(others) == 1 else " or the like."))
    return " ".join([*sentences, *columns.remarks, *remarks])


def _describe_column(profile: ColumnProfile, titles: Sequence[str]) -> str:
    return f"column {titles[profile.position]} ({', '.join(profile.examples())})"


def _describe_spelling(labels: ColumnProfile) -> str:
    """Say so if the labels mark spans in a way that the user may not expect to be understood."""
    spelling = labels.notation.spelling
    explanations = {"bare": ", where a run of one label is a span", "grobid": ", where I- starts a span"}
    outside = "" if spelling.outside == OUTSIDE else f", with {spelling.outside} for O"
    return explanations.get(spelling.style, "") + outside
