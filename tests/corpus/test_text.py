import pytest
from hypothesis import given
from hypothesis import strategies as st

from crfkit.corpus.text import STYLES, Tokenizer
from tests.builders import corpus_of


def cut(tokenizer, text):
    return " | ".join(" ".join(word for (word,) in sentence) for sentence in tokenizer.document(text).sentences)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('He said "Go." Then (3,500.25) left!', 'He said " Go . " | Then ( 3,500.25 ) left !'),
        ("J. Smith, a.k.a. him", "J . Smith , a . k . a . him"),
        ("see https://a.org/x. #tag @me x@y.io", "see https://a.org/x . | #tag @me x@y.io"),
        ("title\n\nbody\nmore", "title | body more"),
        ("東京に行く。हिन्दी", "東 京 に 行 く 。 | हिन्दी"),
    ],
)
def test_default_cuts(text, expected):
    assert cut(Tokenizer(), text) == expected


@pytest.mark.parametrize(
    ("training", "text", "expected"),
    [
        (["Mr. Li did n't pay 3.50 ."] * 2, "Mr. Ng can't pay 4.20. No.", "Mr. Ng ca n't pay 4.20 . | No ."),
        (["Ab . Cd . Ef 12 - 3"], "Gh. Ij 4-5a.", "Gh . Ij 4 - 5 a ."),
        (["1 Main St., Salem, MA"], "2 Elm Rd., Troy, NY", "2 Elm Rd., Troy, NY"),
    ],
)
def test_text_is_cut_as_the_training_data_was(training, text, expected):
    assert cut(Tokenizer.like(corpus_of(*training, columns=["word"])), text) == expected


@given(st.text(" \n\r\t.'tnaAİ1東\u0301😀\u200d", max_size=30), st.sampled_from(list(STYLES)))
def test_tokens_cover_the_text_in_order(text, style):
    document = Tokenizer(style, whole=("a.",), clitics=("n't",)).document(text)
    words = [row[0] for row in document.rows()]
    assert words == [text[start:end] for start, end in document.offsets]
    assert "".join("".join(words).split()) == "".join(text.split())
    assert all(words)
