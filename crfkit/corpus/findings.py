"""What is noticed in data that can still be read."""

import logging
from collections import Counter, defaultdict

_EXAMPLES = 5

logger = logging.getLogger(__name__)


class Findings:
    """Counts findings by kind and keeps the first few of each, which are also warnings unless it is quiet."""

    def __init__(self, quiet: bool = False) -> None:
        self._quiet = quiet
        self.counts: Counter[str] = Counter()
        self.examples: defaultdict[str, list[str]] = defaultdict(list)

    def add(self, kind: str, message: str) -> None:
        self.counts[kind] += 1
        if self.counts[kind] <= _EXAMPLES:
            self.examples[kind].append(message)
            if not self._quiet:
                logger.warning("%s", message)

    def summarise(self) -> None:
        for kind, count in self.counts.items():
            if count > _EXAMPLES and not self._quiet:
                logger.warning("There are %d %s in all.", count, kind)
