"""Learning where tokens end from data that gives only spans of characters."""

from dataclasses import replace

from crfkit.corpus.text.endings import endings_among
from crfkit.corpus.text.joint_learning import Evidence
from crfkit.corpus.text.joints import joints_of
from crfkit.corpus.text.styles import Offsets, is_word_edge
from crfkit.corpus.text.tokenizer import Tokenizer

_REACH = 60  # Characters on each side of an edge, which is enough to hold its token.
_LONGEST_ENDING = 6
# A cut inside a span loses nothing, so it counts for little. But one careless span must not cut every time of day.
_WEIGHT_INSIDE_A_SPAN = 0.1
# If hardly any span ends with a word, the offsets are more likely wrong than the words.
_LEAST_SHARE_OF_WHOLE_ENDS = 0.1


class SpanEdges:
    """Collects the edges of spans that fall inside tokens."""

    def __init__(self) -> None:
        self._evidence = Evidence()
        self._cut: list[tuple[str, str]] = []
        self._uncut: list[str] = []

    def add(self, text: str, tokens: Offsets, spans: Offsets) -> None:
        """Take note of one text."""
        token_edges = {edge for token in tokens for edge in token}
        for start, end in spans:
            last_word = text[start:end].split()[-1].lower()
            if is_word_edge(text, end):
                self._uncut.append(last_word)
            elif ending := next((text[end:stop] for first, stop in tokens if first < end < stop), ""):
                self._cut.append((last_word, ending.lower()))
            for offset, joint in joints_of(text[start:end]):
                if start + offset not in token_edges:
                    self._evidence.add(joint, is_joined=True, count=_WEIGHT_INSIDE_A_SPAN)
            for edge in {start, end} - token_edges:
                shift = max(edge - _REACH, 0)
                for offset, joint in joints_of(text[shift : edge + _REACH]):
                    if offset == edge - shift:
                        self._evidence.add(joint, is_joined=False)

    def amended(self, tokenizer: Tokenizer) -> Tokenizer:
        """The tokenizer, made to cut where the spans do."""
        cut = [(stem, ending) for stem, ending in self._cut if ending.isalpha() and len(ending) <= _LONGEST_ENDING]
        are_offsets_sound = len(self._uncut) >= _LEAST_SHARE_OF_WHOLE_ENDS * (len(self._uncut) + len(self._cut))
        endings = endings_among(cut, self._uncut) if are_offsets_sound else ()
        return replace(tokenizer, joints=self._evidence.rules(), clitics=endings)
