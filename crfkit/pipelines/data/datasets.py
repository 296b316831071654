"""Labelled data, wherever it is. Training and evaluation read all of its forms in the same way."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from crfkit.corpus.columns.layout import default_names
from crfkit.corpus.corpus import Corpus, concatenate
from crfkit.corpus.reader import Reader
from crfkit.corpus.reading import CorpusLoader, Input
from crfkit.corpus.records.frames import as_table
from crfkit.corpus.records.tables import Table
from crfkit.corpus.sources import splits
from crfkit.corpus.sources.paths import expand_paths
from crfkit.corpus.text.tokenizer import Tokenizer
from crfkit.errors import DataError
from crfkit.evaluation.folds import Split
from crfkit.pipelines.data import files, in_memory
from crfkit.pipelines.parallel.shards import ShardStore
from crfkit.pipelines.storage.structure import DataFormat

if TYPE_CHECKING:
    from crfkit.pipelines.config.training_config import Config

# What a caller may give: a path, several paths, examples, or a table.
Data = str | os.PathLike[str] | Iterable[Any]


class Dataset(ABC):
    """Labelled data that has not been read yet."""

    @abstractmethod
    def read_for_training(self, config: "Config", tokenizer: Tokenizer | None = None) -> Corpus:
        """All of it, read as the config's [corpus] and [text] say. `tokenizer`, if given, splits running text."""

    @abstractmethod
    def read_for_model(self, form: DataFormat, keeps_offsets: bool = False) -> Iterator[Corpus]:
        """A batch at a time, with the columns and the tokens of a model's training data.

        If it `keeps_offsets`, a token is also split wherever a span starts or ends inside it.
        """

    def quietly(self) -> "Dataset":
        """The same data, with no line logged on how it is read."""
        return self


@dataclass(frozen=True)
class Files(Dataset):
    """Data on disk. Without a `reader` or an `encoding`, each file's is detected.

    Unless it `is_quiet`, a line is logged that says how it is read. If the `paths` are a worker's share of the
    data, `all_paths` are all of it. Of a dataset that has several splits, `split` is read.
    """

    paths: list[str]
    reader: Reader | None = None
    encoding: str | None = None
    is_quiet: bool = False
    all_paths: list[str] | None = None
    split: splits.Split = "test"

    @classmethod
    def from_train(cls, config: "Config") -> "Files":
        """The files of `paths.train`."""
        return cls(config.files("train"), config.reader, config.corpus.encoding, split="train")

    @classmethod
    def from_dev(cls, config: "Config") -> "Files | None":
        """The files of `paths.dev`, if it is set."""
        paths = config.files("dev")
        return cls(paths, config.reader, config.corpus.encoding, split="dev") if paths else None

    def read_for_training(self, config: "Config", tokenizer: Tokenizer | None = None) -> Corpus:
        return self._training_loader(config, tokenizer).whole(self.paths)

    def quietly(self) -> "Files":
        return replace(self, is_quiet=True)

    def read_as(self, config: "Config") -> "Files":
        """The files that the paths stand for, with the config's reader and encoding."""
        return Files(
            expand_paths(self.paths, split=self.split), config.reader, config.corpus.encoding, split=self.split
        )

    def find_pipe(self) -> str | None:
        """The first of the paths that can be read only once, if any."""
        for path in self.paths:
            if path == "-" or (os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)):
                return path
        return None

    def require_files(self, reason: str) -> None:
        """Raise DataError if some of it is a pipe. `reason` says why it is read more than once."""
        if path := self.find_pipe():
            name = "standard input" if path == "-" else f"the pipe {path}"
            raise DataError(f"{reason}, and {name} can be read only once. Save it to a file.")

    def read_shards(
        self,
        config: "Config",
        size: int,
        has_siblings: bool = False,
        like: DataFormat | None = None,
        tokenizer: Tokenizer | None = None,
    ) -> Iterator[Corpus]:
        """For training, about `size` tokens at a time.

        With `has_siblings`, these are only some of the files, and the columns must be `like` those found in all.
        """
        loader = self._training_loader(config, tokenizer)
        if like:
            loader = replace(
                loader, find_columns=replace(files.column_matcher(like, labelled=True), is_label_chosen=True)
            )
        return loader.uniform_batches(self.paths, size, has_siblings)

    def read_for_model(self, form: DataFormat, keeps_offsets: bool = False) -> Iterator[Corpus]:
        return files.read_for_model(
            form,
            self.paths,
            labelled=True,
            reader=self.reader,
            encoding=self.encoding,
            announce=None if self.is_quiet else files.log_summary,
            keeps_offsets=keeps_offsets,
            split=self.split,
        )

    def _training_loader(self, config: "Config", tokenizer: Tokenizer | None) -> CorpusLoader:
        return _training_loader(config, self.reader, tokenizer, self.all_paths or self.paths, self.split, self.is_quiet)


@dataclass(frozen=True)
class Frame(Dataset):
    """A caller's own table, such as a DataFrame. It is read as a Parquet file of it would be."""

    table: Table

    def read_for_training(self, config: "Config", tokenizer: Tokenizer | None = None) -> Corpus:
        return _training_loader(config, config.reader, tokenizer, [self.table]).whole([self.table])

    def read_for_model(self, form: DataFormat, keeps_offsets: bool = False) -> Iterator[Corpus]:
        return files.read_for_model(
            form, self.table, labelled=True, announce=files.log_summary, keeps_offsets=keeps_offsets
        )


@dataclass(frozen=True)
class Examples(Dataset):
    """A caller's own list. Messages call it by `name`."""

    examples: list[Any]
    name: str

    def read_for_training(self, config: "Config", tokenizer: Tokenizer | None = None) -> Corpus:
        corpus: Corpus | None
        if config.takes_dicts:
            corpus = in_memory.read_dict_examples(self.examples, self.name)
        else:
            loader = files.training_loader(config.corpus, config.text, None, config.file.folders)
            fields = in_memory.Fields(_default_fields, takes_numbers=bool(config.corpus.label_names))
            aligner = replace(loader.aligner, tokenizer=tokenizer) if tokenizer else loader.aligner
            if not tokenizer and files.learns_from_spans(config.corpus, config.text):
                aligner = in_memory.fit_tokenizer_to_examples(self.examples, fields, aligner)
            corpora = in_memory.read_examples(self.examples, self.name, fields, loader.find_columns, aligner)
            corpus = next(corpora, None)
        if not corpus:
            raise DataError(f"`{self.name}` has no tokens. If it is a generator, it may have been used up.")
        return corpus

    def read_for_model(self, form: DataFormat, keeps_offsets: bool = False) -> Iterator[Corpus]:
        if form.config.takes_dicts:
            yield in_memory.read_dict_examples(self.examples, self.name)
            return
        layout = form.layout

        def name_fields(width: int) -> tuple[str, ...]:
            unused = (f"unused{position}" for position in range(len(layout.inputs), width))
            return (*layout.inputs[:width], *unused, layout.label)

        fields = in_memory.Fields(name_fields, takes_numbers=bool(layout.label_names))
        find_columns, aligner = files.column_matcher(form, labelled=True), files.model_aligner(form, keeps_offsets)
        has_checked = False
        for corpus in in_memory.read_examples(
            self.examples, self.name, fields, find_columns, aligner, files.BATCH_TOKENS
        ):
            if not has_checked:
                has_checked = files.warn_about_unseen_values(corpus, layout)
            yield corpus


@dataclass(frozen=True)
class Loaded(Dataset):
    """A corpus that is ready as it is."""

    corpus: Corpus

    def read_for_training(self, config: "Config", tokenizer: Tokenizer | None = None) -> Corpus:
        return self.corpus

    def read_for_model(self, form: DataFormat, keeps_offsets: bool = False) -> Iterator[Corpus]:
        yield self.corpus


@dataclass(frozen=True)
class Sharded(Dataset):
    """Corpora that are ready as they are, and that stay on disk in training.

    Attributes:
        corpora: The shards, which all have the same columns.
        store: Where they are. Their attributes go there too.
        held_out: To calibrate on: some of the data to train a second model on, and other data to judge that by.
            By default, a sample of the shards serves for both.
    """

    corpora: Sequence[Corpus]
    store: ShardStore
    held_out: Split | None = None

    def read_for_training(self, config: "Config", tokenizer: Tokenizer | None = None) -> Corpus:
        return concatenate(list(self.corpora))

    def read_for_model(self, form: DataFormat, keeps_offsets: bool = False) -> Iterator[Corpus]:
        yield from self.corpora


def make_dataset(data: Data, name: str, split: splits.Split) -> Files | Examples | Frame:
    """Tell a caller's paths from their examples. `name` is that of the argument, and `split` what it is wanted for."""
    if table := as_table(data, name, split):
        return Frame(table)
    listed = [data] if isinstance(data, str | os.PathLike) else in_memory.listed_examples(data)
    if listed is None:
        raise DataError(
            f"`{name}` cannot be {data!r:.60}. Give a path, or a list of examples such as (tokens, labels)."
        )
    if listed and all(isinstance(item, str | os.PathLike) for item in listed):
        return Files([os.fspath(path) for path in listed], split=split)
    return Examples(listed, name)


def _training_loader(
    config: "Config",
    reader: Reader | None,
    tokenizer: Tokenizer | None,
    inputs: Sequence[Input],
    split: splits.Split = "train",
    is_quiet: bool = False,
) -> CorpusLoader:
    """With no `tokenizer`, one is fitted to the spans of `inputs`."""
    loader = files.training_loader(
        config.corpus, config.text, reader, config.file.folders, config.reads_columns_by_position, config.named_columns
    )
    loader = replace(loader, split=split, announce=None if is_quiet else loader.announce)
    if tokenizer:
        return replace(loader, aligner=replace(loader.aligner, tokenizer=tokenizer))
    return loader.fitted_to_spans(inputs) if files.learns_from_spans(config.corpus, config.text) else loader


def _default_fields(width: int) -> tuple[str, ...]:
    return (*default_names(width), "label")
