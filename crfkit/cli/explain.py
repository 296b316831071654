"""crfkit explain and crfkit inspect"""

from typing import Annotated

import typer

from crfkit.cli.shared import Code, Json, ModelArgument, print_json, printable


def explain(
    model: ModelArgument,
    text: Annotated[str, typer.Argument(help="Running text; or word/POS tokens, if the model reads more than words.")],
    top: Annotated[int, typer.Option(min=1, help="Show this many features a token, and the sum of the rest.")] = 6,
    as_json: Json = False,
    code: Code = None,
) -> None:
    """Show the features that decided each label against the runner-up. They add up to its margin."""
    from crfkit.cli.tables import print_table
    from crfkit.pipelines.tagger import load, predictor_of

    tagger = load(model)
    last_position = max(predictor_of(tagger).token_positions.values())
    if last_position:
        tokens = tagger.explain([tuple(token.rsplit("/", last_position)) for token in text.split()])
    else:
        tokens = tagger.explain(text)
    if as_json:
        print_json({"tokens": tokens})
        return
    for token in tokens:
        if token["runner_up"] is None:
            print_table(f"{token['token']}: {token['label']}, the only label possible", [], [])
            continue
        rows = [[row["attribute"] or "", row["output"], f"{row['score']:+.2f}"] for row in token["features"][:top]]
        if rest := token["features"][top:]:
            rows.append([f"{len(rest)} more", "", f"{sum(row['score'] for row in rest):+.2f}"])
        title = f"{token['token']}: {token['label']} over {token['runner_up']} by {token['margin']:.2f}"
        print_table(title, ["attribute", "with", "score"], rows, text_columns=2)


def inspect(
    model: ModelArgument,
    top: Annotated[int, typer.Option(min=1, help="Show this many features for each label.")] = 8,
    as_json: Json = False,
    code: Code = None,
) -> None:
    """Show a model's config, each label's strongest features, and its transitions."""
    from crfkit.cli.tables import print_table
    from crfkit.pipelines.config.syntax import as_text
    from crfkit.pipelines.predict.explanation import strongest_weights
    from crfkit.pipelines.tagger import load, predictor_of

    tagger = load(model)
    weights = strongest_weights(predictor_of(tagger).model, top)
    if as_json:
        print_json({"config": tagger.config, "labels": tagger.labels, "columns": tagger.columns, **weights})
        return
    for line in [repr(tagger), "", *as_text(tagger.config).split("\n")]:
        print(printable(line))
    features = [
        [output, name, f"{weight:+.2f}"]
        for output, some in weights["features"].items()
        for name, weight in some.items()
    ]
    print_table("Strongest features", ["with", "attribute", "weight"], features, text_columns=2)
    for title, key in (("Transitions", "transitions"), ("Other weights", "other")):
        rows = [[name, f"{weight:+.2f}"] for name, weight in weights[key].items()]
        if rows:
            shown = rows if len(rows) <= 8 * top else [*rows[: 4 * top], ["...", ""], *rows[-4 * top :]]
            print_table(title, ["name", "weight"], shown)
