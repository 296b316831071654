"""The configs that come with crfkit."""

from pathlib import Path

from crfkit.errors import ConfigError, suggest


def preset_names() -> list[str]:
    """The names that `train` and `init` take in place of a config's path."""
    return sorted(path.stem for path in _presets_folder().glob("*.cfg"))


def preset_path(name: str) -> Path:
    """The file of a preset."""
    if name not in preset_names():
        raise ConfigError(f"there is no preset {name!r}. {suggest(name, preset_names())}")
    return _presets_folder() / f"{name}.cfg"


def _presets_folder() -> Path:
    package = Path(__file__).parents[2]
    installed, in_checkout = package / "configs", package.parent / "configs"
    return installed if installed.is_dir() else in_checkout
