from collections.abc import Callable


def vowels(letters: str = "aeiou") -> Callable[[str], list[str]]:
    """A word's vowels, in order.

    Args:
        letters: What counts as a vowel.
    """
    return lambda word: ["".join(letter for letter in word.lower() if letter in letters)]
