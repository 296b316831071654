from dataclasses import dataclass
from importlib.metadata import entry_points

import pytest

import crfkit
from crfkit import plugins, registry, testing
from crfkit.errors import ConfigError
from crfkit.models.chain.linear import LinearChain
from tests.builders import TRAIN, config_of

CODE = """
from crfkit.plugins import features

@features.register("initial.v1")
def initial(length: int = 1):
    return lambda word: [word[:length]]
"""


@pytest.fixture
def packages(tmp_path, monkeypatch):
    """Declares entry points, as installed packages do."""

    def declare(**targets):
        for package, target in targets.items():
            folder = tmp_path / f"{package}-1.dist-info"
            folder.mkdir()
            (folder / "METADATA").write_text(f"Name: {package}\nVersion: 1\n")
            (folder / "entry_points.txt").write_text(
                f"[crfkit.features]\nodd.v1 = {target}\n[crfkit.readers]\nodd.v1 = {target}\n"
            )
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setattr(registry, "_declared", lambda kind: tuple(entry_points(group=f"crfkit.{kind}")))

    return declare


@pytest.mark.parametrize(
    "name", [name for name in registry.models.names() if registry.models.package(name) == "crfkit"]
)
def test_the_built_in_models_pass_the_public_checks(name):
    block = {"@models": name}
    testing.check_gradient(block)
    testing.check_save_and_load(block)
    testing.check_enumeration(block, tolerance=1e-3)


@pytest.mark.parametrize(
    "name", [name for name in registry.trainers.names() if registry.trainers.package(name) == "crfkit"]
)
def test_the_built_in_trainers_pass_the_public_check(name):
    testing.check_trainer({"@trainers": name})


@pytest.mark.parametrize(
    ("fault", "check"),
    [
        ("gradient", testing.check_gradient),
        ("loss", testing.check_enumeration),
        ("restore", testing.check_save_and_load),
    ],
)
def test_the_checks_can_fail(fault, check):
    @plugins.models.register("wrong.v1")
    @dataclass(frozen=True)
    class Wrong(LinearChain):
        def build(self, task, batches):
            model = super().build(task, batches)
            honest = model.loss

            def loss(batch):
                wrong = honest(batch)
                add = wrong.add_gradient
                wrong.add_gradient = lambda weights, out: (
                    add(weights, out) * (1.1 if fault == "gradient" else 1) + (fault == "loss")
                )
                return wrong

            model.loss = loss
            return model

        def restore(self, task, state):
            model = super().restore(task, state)
            model.steps.allowed[:] = True
            return model

    with pytest.raises(AssertionError):
        check({"@models": "wrong.v1"})


def test_a_plugin_from_a_file(cli, write):
    code, config = write(CODE, "mine.py"), write('[features.a]\n@features = "initial.v1"\nlength = 2\n', "config.cfg")
    assert cli("train", config, "--paths.train", TRAIN, "--code", code).code == 0
    registry.features._registered.clear()
    assert "needs the features plugin 'initial.v1', which is not here. Pass the file" in cli("tag", "model.crfkit").err
    assert cli("tag", "model.crfkit", "--code", code, stdin="the end").code == 0
    assert "broken.py:2: NameError" in cli("plugins", "--code", write("\nnope\n", "broken.py")).err


def test_a_broken_plugin_breaks_only_the_configs_that_name_it(packages, cli):
    packages(broken="no_such_module:odd")
    assert crfkit.train(config_of()).labels
    with pytest.raises(ConfigError, match=r"'odd.v1' of the package broken failed to import \(ModuleNotFoundError"):
        crfkit.train(config_of({"a": {"@features": "odd.v1"}}))
    assert "failed to import" in cli("plugins").out


def test_two_plugins_of_one_name(packages):
    packages(first="crfkit.features.token.columns:column", second="crfkit.features.token.usage:usage")
    with pytest.raises(ConfigError, match=r"(first and second|second and first) both provide"):
        registry.features.get("odd.v1")
    plugins.features.register("column.v1")(lambda: str)
    with pytest.raises(ConfigError, match=r"crfkit and .* both provide"):
        registry.features.get("column.v1")
