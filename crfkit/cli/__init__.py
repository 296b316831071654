"""The command line. Each command imports what it needs when it runs, so that --help is quick."""

import codecs
import io
import logging
import os
import sys

import typer

from crfkit.cli import auto, compare, cv, data, evaluate, explain, export, init, plugins, tag, train, tune
from crfkit.cli.compile import compile_kernels
from crfkit.cli.shared import TAKES_OVERRIDES, printable
from crfkit.errors import CrfkitError

_ASCII_FORMS = str.maketrans({"→": "->", "±": "+/-", "…": "...", "─": "-", "━": "-", "·": "*"})

app = typer.Typer(
    help="Train conditional random fields and tag text with them.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(init.init)
app.command(context_settings=TAKES_OVERRIDES)(train.train)
app.command(context_settings=TAKES_OVERRIDES)(auto.auto)
app.command()(evaluate.evaluate)
app.command()(compare.compare)
app.command()(tag.tag)
app.command(context_settings=TAKES_OVERRIDES)(cv.cv)
app.command(context_settings=TAKES_OVERRIDES)(tune.tune)
app.command()(explain.explain)
app.command()(explain.inspect)
app.command()(export.export)
app.command()(data.check)
app.command()(data.convert)
app.command()(data.clusters)
app.command()(plugins.plugins)
app.command("compile")(compile_kernels)


def _show_version(asked: bool) -> None:
    if asked:
        from crfkit import __version__

        print(f"crfkit {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", callback=_show_version, help="Show the version."),
) -> None:
    pass


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno > logging.INFO else ""
        print(prefix + printable(record.getMessage()), file=sys.stderr)


def _in_ascii(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].translate(_ASCII_FORMS)
    return text.encode("ascii", "backslashreplace").decode(), error.end


def _print_any_character() -> None:
    """Where a stream's encoding lacks a character, as in a Windows pipe, write it in ASCII and do not fail."""
    codecs.register_error("crfkit", _in_ascii)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="crfkit")


def main(arguments: list[str] | None = None) -> None:
    """Run a command. A user's mistake ends it with one message and no traceback."""
    _print_any_character()
    logger = logging.getLogger("crfkit")
    handler = _ToStandardError()
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        try:
            app(arguments, prog_name="crfkit")
        finally:
            sys.stdout.flush()
    except CrfkitError as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Or Python complains as it exits.
        sys.exit(0)
    finally:
        logger.removeHandler(handler)
        logger.setLevel(logging.NOTSET)
