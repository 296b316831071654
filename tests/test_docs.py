import dataclasses
import re

import pytest

from crfkit import registry
from crfkit.cli import app
from crfkit.features.blocks import Placement
from crfkit.pipelines.config import sections
from crfkit.pipelines.config.presets import preset_names
from crfkit.pipelines.config.schema import Config
from tests.builders import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", page.read_text())


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python") + blocks(page, "ini")], ids=lambda page: page.name
)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch, write):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {"__name__": __name__})
    for text in blocks(page, "ini"):
        features = "" if "[features." in text else '\n[features.a]\n@features = "column.v1"\n'
        assert Config.read(write(text + features)).blocks


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        headings = re.findall(r"(?m)^#+ (.*)", target.read_text()) if heading else [""]
        assert heading in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], (path, heading)


def test_every_plugin_preset_command_and_option_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    settings = (sections.CorpusOptions, sections.TextOptions, sections.TrainingOptions, Placement)
    names = [
        name for plugins in registry.BY_GROUP.values() for name in plugins.names() if plugins.package(name) == "crfkit"
    ]
    names += [*preset_names(), *(field.name for kind in settings for field in dataclasses.fields(kind))]
    names += [command.name or command.callback.__name__ for command in app.registered_commands]
    assert [name for name in names if f"`{name}" not in text] == []
