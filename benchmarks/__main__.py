import argparse
import logging
import re
import shutil
import tempfile
from importlib import import_module
from pathlib import Path

from benchmarks.measuring import ROOT, TABLES

for module in (
    "training_speed",
    "tagging_speed",
    "starting",
    "reading",
    "accuracy",
    "raw_text",
    "pretrained",
    "encoders",
    "finetuned",
    "distilling",
    "searching",
    "structures",
    "nested",
    "papers",
    "scale",
):
    import_module(f"benchmarks.{module}")


def publish(name: str, text: str, work: Path) -> None:
    """Replace what stands between a table's two marks in the docs, and copy any charts there."""
    marked = re.compile(rf"(<!-- table: {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in (ROOT / "docs").glob("*.md"):
        if marked.search(old := page.read_text("utf-8")):
            page.write_text(marked.sub(lambda match: match[1] + text + match[2], old), "utf-8")
    for chart in work.glob("*.svg"):
        shutil.move(chart, ROOT / "docs" / chart.name)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description="Make the tables that the docs publish.")
    parser.add_argument("data", type=Path, help="The folder of corpora that docs/benchmarks.md describes.")
    parser.add_argument("tables", nargs="*", help=f"By default, all: {', '.join(TABLES)}.")
    parser.add_argument("--write", action="store_true", help="Put the tables and charts into the docs.")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(TABLES):
        parser.error(f"there is no table {min(unknown)}. The choices are: {', '.join(TABLES)}.")
    if not (arguments.data / "conll2000").is_dir():
        parser.error(f"{arguments.data} has no conll2000 folder. docs/benchmarks.md lists what it needs.")
    logging.getLogger("crfkit").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.tables or TABLES:
            text = TABLES[name](arguments.data.resolve(), Path(scratch))
            print(f"## {name}\n\n{text}", flush=True)
            if arguments.write:
                publish(name, text, Path(scratch))


if __name__ == "__main__":  # Dask's workers import this module too.
    main()
