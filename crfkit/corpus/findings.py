"""Warnings about data that is odd but can still be read."""

import logging
from collections import Counter, defaultdict

_MOST_EXAMPLES = 5

logger = logging.getLogger(__name__)


class Findings:
    """Counts findings by category, and keeps the first few of each. Those are logged as warnings, unless `quiet`.

    Attributes:
        counts: How many findings each category has.
        examples: The first few messages of each category.
    """

    def __init__(self, quiet: bool = False) -> None:
        self._quiet = quiet
        self.counts: Counter[str] = Counter()
        self.examples: defaultdict[str, list[str]] = defaultdict(list)

    def add(self, kind: str, message: str) -> None:
        """Record a finding. `kind` is its category, as a plural noun such as "misaligned spans"."""
        self.counts[kind] += 1
        if self.counts[kind] <= _MOST_EXAMPLES:
            self.examples[kind].append(message)
            if not self._quiet:
                logger.warning("%s", message)

    def summarise(self) -> None:
        """Log the total of each category that had more findings than were shown. Call it when reading is done."""
        if self._quiet:
            return
        for category, count in self.counts.items():
            if count > _MOST_EXAMPLES:
                logger.warning("There are %d %s in all.", count, category)
