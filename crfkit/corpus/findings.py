"""Warnings about data that is odd but can still be read, and the count of its bad rows."""

import logging
from collections import Counter, defaultdict
from typing import Literal

from crfkit.errors import DataError

Unit = Literal["rows", "records", "spans"]
SAME_TEXT = "texts with different labels"  # A category that several steps of reading find.
OVERLAPS = "overlapping spans"  # Those that are lost, since a token has only one label.
LEARN_OVERLAPS = "The preset ner_nested learns them all."
MAX_SHOWN = 5
_MAX_KEPT = 10_000
# The share that may be bad in a small file, up to ten of them, and the share that may be bad beyond that.
_TOLERATED_SHARES = {"rows": (0.25, 0.02), "records": (0.25, 0.02), "spans": (0.5, 0.05)}

logger = logging.getLogger(__name__)


def tolerated_faults(total: int, unit: Unit = "rows") -> float:
    """How many of so many may be bad. More than that are a sign that the data is being misread."""
    share_of_few, share_of_many = _TOLERATED_SHARES[unit]
    return min(share_of_few * total, 10) + share_of_many * total


def describe_lost_spans(count: int, remedy: str = LEARN_OVERLAPS) -> str:
    """What the user is told of the `OVERLAPS` in all."""
    lost = "1 overlapping span is" if count == 1 else f"{count:,} overlapping spans are"
    return f"{lost} lost where each token has one label. {remedy}"


class Findings:
    """Counts findings by category. The first few of each are logged as warnings, unless `quiet`.

    A fault is a finding of a bad row, record or span. A few are warnings, and many are an error.

    Attributes:
        counts: How many findings each category has.
        examples: The messages of each category.
        fault_kinds: The categories that are faults.
        totals: How many of each unit have been read, good or bad. Whatever reads them adds to this.
        n_spans_located: How many spans have been looked for by their offsets or their quotes.
        missed_spans: The text of each of those that was not found, or has an edge inside a word, and how often.
    """

    def __init__(self, quiet: bool = False, overlap_remedy: str = LEARN_OVERLAPS) -> None:
        self._overlap_remedy = overlap_remedy
        self._quiet = quiet
        self.counts: Counter[str] = Counter()
        self.examples: defaultdict[str, list[str]] = defaultdict(list)
        self.fault_kinds: set[str] = set()
        self.totals: Counter[Unit] = Counter()
        self.n_spans_located = 0
        self.missed_spans: Counter[str] = Counter()
        self._n_bad: Counter[Unit] = Counter()
        self._first_errors: dict[Unit, str] = {}
        self._held_back: list[str] = []
        self._misreading: str | None = None

    def add(self, kind: str, message: str) -> None:
        """Record a finding. `kind` is its category, as a plural noun such as "misaligned spans"."""
        if self._record(kind, message):
            logger.warning("%s", message)

    def add_fault(self, kind: str, problem: str, outcome: str, remedy: str, unit: Unit = "rows") -> None:
        """Record a fault. Its warning waits for `show_faults`, since many faults are better told as one error."""
        self.fault_kinds.add(kind)
        self._n_bad[unit] += 1
        self._first_errors.setdefault(unit, f"{problem} {remedy}")
        message = f"{problem} {outcome} {remedy}"
        if self._record(kind, message):
            self._held_back.append(message)

    def refuse(self, kind: str, message: str) -> None:
        """Raise DataError for data that must not be trained on. Quiet findings keep it for `refusal` instead."""
        if not self._quiet:
            raise DataError(message)
        self._record(kind, message)
        self._misreading = self._misreading or message

    def refusal(self) -> DataError | None:
        """The error to raise if too much of what was read is bad."""
        if self._misreading:
            return DataError(self._misreading)
        for unit, n_bad in self._n_bad.items():
            total = max(self.totals[unit], n_bad)
            if n_bad > tolerated_faults(total, unit):
                count = f" {n_bad:,} of {total:,} {unit} cannot be read, which is too many. `crfkit check` lists them."
                return DataError(self._first_errors[unit] + (count if n_bad > 1 else ""))
        return None

    def show_faults(self) -> None:
        """Log the warnings that were held back."""
        for message in self._held_back:
            logger.warning("%s", message)
        self._held_back = []

    def summarise(self) -> None:
        """Call this when reading is done. It raises DataError for too many faults, and else logs what is left to say.

        Quiet findings do neither: their owner reports them.
        """
        if self._quiet:
            return
        if error := self.refusal():
            raise error
        self.show_faults()
        for category, count in self.counts.items():
            if category == OVERLAPS:
                logger.warning("%s", describe_lost_spans(count, self._overlap_remedy))
            elif count > MAX_SHOWN:
                logger.warning("There are %d %s in all.", count, category)

    def _record(self, kind: str, message: str) -> bool:
        """Return whether the message is one to log."""
        self.counts[kind] += 1
        if self.counts[kind] <= _MAX_KEPT:
            self.examples[kind].append(message)
        return self.counts[kind] <= MAX_SHOWN and not self._quiet
