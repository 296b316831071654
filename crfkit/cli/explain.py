"""crfkit explain"""

from typing import Annotated, Any

import typer

from crfkit.cli.shared import Code, Json, ModelArgument, print_json


def explain(
    model: ModelArgument,
    text: Annotated[str, typer.Argument(help="Running text; or word/POS tokens, if the model reads more than words.")],
    top: Annotated[int, typer.Option(min=1, help="Name this many features of each block.")] = 2,
    as_json: Json = False,
    code: Code = None,
) -> None:
    """Show why each token of a text got its label.

    The label is compared with the runner-up. The scores of the blocks of features add up to the margin between them.
    """
    from crfkit.pipelines.tagger import get_predictor, load

    tagger = load(model)
    last_position = max(get_predictor(tagger).token_positions.values())
    if last_position:
        tokens = tagger.explain([tuple(token.rsplit("/", last_position)) for token in text.split()])
    else:
        tokens = tagger.explain(text)
    if as_json:
        print_json({"tokens": tokens})
        return
    for token in tokens:
        _print_comparison(token["token"], token, top)
        for inner in token.get("inner", ()):
            _print_comparison(f"{token['token']}, in an inner span", inner, top)


def _print_comparison(name: str, row: dict[str, Any], top: int) -> None:
    from crfkit.cli.tables import print_table

    if row["runner_up"] is None:
        print_table(f"{name}: {row['label']}, the only label possible", [], [])
        return
    title = f"{name}: {row['label']} over {row['runner_up']} by {row['margin']:.2f}"
    blocks = [_block_row(block, top) for block in row["blocks"]]
    print_table(title, ["block", "score", "strongest features"], blocks, text_columns=3)


def _block_row(block: dict[str, Any], top: int) -> list[str]:
    features = block["features"]
    shown = [f"{feature['name']} ({feature['score']:+.2f})" for feature in features[:top]]
    if len(features) > top:
        shown.append(f"{len(features) - top} more")
    return [block["block"], f"{block['score']:+.2f}", ", ".join(shown)]
