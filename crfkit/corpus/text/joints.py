"""Rules that say where tokens end inside a stretch of text with no spaces.

Such a stretch is a row of atoms: runs of letters, runs of digits and single marks. A joint is the place between two
atoms. A rule gives a description of a joint, and says whether the atoms there are joined. The descriptions of one
joint go from general to particular, and the most particular that has a rule decides. These describe the joint
before the full stop of "Dr.":

    "a |. "      letters, then a full stop, then no word
    "Aa |. "     a short word with a capital
    "=Dr |. "    this very word
"""

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import regex

from crfkit.corpus.text.styles import ADDRESS, LETTER, UNSPACED, Offsets

ADDRESSES = "addresses"  # The rule that says whether a URL or an e-mail address is one atom.
_ATOM = rf"{LETTER}+|\d+|(?=[^\s{UNSPACED}])\X"  # Scripts with no spaces are left to a segmenter.
_ATOMS = {False: regex.compile(_ATOM, regex.VERSION1), True: regex.compile(f"{ADDRESS}|{_ATOM}", regex.VERSION1)}
_SHORT_WORD = 3


class Joint(NamedTuple):
    """The two atoms on each side of a joint. An outer one is empty at the edge of the stretch."""

    before: str
    left: str
    right: str
    after: str


def atoms_of(text: str, keeps_addresses: bool = True) -> Offsets:
    """The (start, end) of each atom."""
    return [match.span() for match in _ATOMS[keeps_addresses].finditer(text)]


def joints_of(text: str, keeps_addresses: bool = True) -> Iterator[tuple[int, Joint]]:
    """Each joint of a text, with its offset."""
    atoms = atoms_of(text, keeps_addresses)
    strings = ["", *(text[start:end] for start, end in atoms), ""]
    touches = [False, *(end == start for (_, end), (start, _) in itertools.pairwise(atoms)), False]
    for number in range(1, len(atoms)):
        if touches[number]:
            before = strings[number - 1] if touches[number - 1] else ""
            after = strings[number + 2] if touches[number + 1] else ""
            yield atoms[number][0], Joint(before, strings[number], strings[number + 1], after)


def amend(text: str, tokens: Offsets, rules: Mapping[str, bool]) -> Offsets:
    """Join and split a style's tokens as the rules say."""
    starts = {start for start, _ in tokens}
    ends = {end for _, end in tokens}
    for offset, joint in joints_of(text, rules.get(ADDRESSES, True)):
        general, particular = descriptions_of(joint)
        is_joined = next((rules[key] for key in reversed(general + particular) if key in rules), None)
        if is_joined:
            starts.discard(offset)
            ends.discard(offset)
        elif is_joined is not None:
            starts.add(offset)
            ends.add(offset)
    return list(zip(sorted(starts), sorted(ends), strict=True))


def descriptions_of(joint: Joint) -> tuple[list[str], list[str]]:
    """Those that name no word, and those that do. In each list the most particular is last."""
    before, left, right, after = joint
    left, right = left.replace("’", "'"), right.replace("’", "'")
    is_left_a_word, is_right_a_word = is_word(left), is_word(right)
    if is_left_a_word and is_right_a_word:
        return _around(left, "|", right)
    if is_left_a_word:
        return _around(left, f"|{right}", after if is_word(after) else "", follows_stop=before == ".")
    if is_right_a_word:
        return _around(before if is_word(before) else "", f"{left}|", right)
    return ["repeated mark"] if left == right else [], [f"{left}|{right}"]


def is_word(atom: str) -> bool:
    """Whether an atom is letters or digits, and not a mark or nothing."""
    return atom[:1].isalnum()


def _around(left: str, middle: str, right: str, follows_stop: bool = False) -> tuple[list[str], list[str]]:
    left_class, right_class = _class_of(left), _class_of(right)
    left_shape = "." * follows_stop + _shape_of(left)
    general = [f"{left_class} {middle} {right_class}", f"{left_shape} {middle} {_shape_of(right)}"]
    # Before a full stop, case tells "Sun." from "sun."
    left_word, right_word = f"={left if middle == '|.' else left.lower()}", f"={right.lower()}"
    particular = []
    if right:
        particular.append(f"{left_class} {middle} {right_word}")
    if left:
        particular.append(f"{left_word} {middle} {right_class}")
    if left and right:
        particular.append(f"{left_word} {middle} {right_word}")
    return general, particular


def _class_of(word: str) -> str:
    return word and ("0" if word[0].isdigit() else "a")


def _shape_of(word: str) -> str:
    """No shape is also a class, so that a rule for one is never taken for the other."""
    if not word:
        return ""
    if word[0].isdigit():
        return "00" if len(word) <= 2 else "0000"
    if len(word) == 1:
        return "X" if word.isupper() else "x"
    shape = "AA" if word.isupper() else "Aa" if word[0].isupper() else "aa"
    return shape if len(word) <= _SHORT_WORD else f"{shape}+"
