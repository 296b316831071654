"""Reading a config's text, with dotted overrides and ${section.key} variables."""

import configparser
import copy
import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from crfkit.errors import ConfigError, suggest
from crfkit.resources import Resources

ConfigSource = str | os.PathLike[str] | Mapping[str, Any]
_VARIABLE = re.compile(r"\$\{([\w.:-]+)\}")
_SECTION = re.compile(r"(?m)^[ \t]*\[([\w.-]+)\][ \t]*$")


@dataclass
class ConfigFile:
    """A config's values, not yet checked, and where they came from."""

    values: dict[str, Any]
    name: str = "config"
    text: str = ""
    overridden: tuple[str, ...] = ()
    folders: list[Path] = field(default_factory=lambda: [Path()])  # Where its relative paths are looked for.
    used_variables: set[str] = field(default_factory=set)

    @classmethod
    def read(cls, source: ConfigSource, overrides: Mapping[str, Any] | None = None) -> "ConfigFile":
        """`source` is a path, the name of a preset, or a mapping of sections."""
        if isinstance(source, Mapping):
            config = cls(_plain(source))
        else:
            path = Path(source)
            if not path.is_file() and str(source) in preset_names():
                path = preset_path(str(source))
            text = "\n".join(Resources.on_disk().open(str(path)).lines())
            config = cls(_parse(text, str(source)), str(source), text, folders=[Path(), path.parent])
        config.overridden = tuple(overrides or ())
        for key, value in (overrides or {}).items():
            _assign(config.values, key, _plain(value))
        config.values = config._interpolate(config.values, ())
        return config

    def locate(self, section: str, key: str | None) -> str:
        """The override or the line that set a key, to begin an error with."""
        for override in self.overridden:
            if override == f"{section}.{key}" or (f"[{section}]" not in self.text and override.startswith(section)):
                return f"--{override}"
        found, current = None, ""
        for number, line in enumerate(self.text.split("\n"), 1):
            header = _SECTION.match(line)
            current = header[1] if header else current
            if current == section and (header or line.partition("=")[0].strip() == key):
                found = number
        return f"{self.name}:{found}" if found else self.name

    def _interpolate(self, value: Any, within: tuple[str, ...]) -> Any:
        if isinstance(value, dict):
            return {key: self._interpolate(item, within) for key, item in value.items()}
        if isinstance(value, list):
            return [self._interpolate(item, within) for item in value]
        if not isinstance(value, str) or not _VARIABLE.search(value):
            return value
        if whole := _VARIABLE.fullmatch(value.strip('"')):
            return self._variable(whole[1], within)
        # Confection leaves a value with a variable in it as it was written.
        if value[0] in "[{":
            return parse_value(_VARIABLE.sub(lambda match: json.dumps(self._variable(match[1], within)), value))
        return _VARIABLE.sub(lambda match: str(self._variable(match[1], within)), str(parse_value(value)))

    def _variable(self, name: str, within: tuple[str, ...]) -> Any:
        if name in within:
            raise ConfigError(f"{self.name}: ${{{name}}} is defined by itself. Give it a value.")
        self.used_variables.add(name.replace(":", "."))
        value: Any = self.values
        for part in re.split("[.:]", name):
            if not isinstance(value, dict) or part not in value:
                choices = value if isinstance(value, dict) else []
                raise ConfigError(f"{self.name}: ${{{name}}} is not defined. {suggest(part, choices)}")
            value = value[part]
        return self._interpolate(copy.deepcopy(value), (*within, name))


def parse_value(text: str) -> Any:
    """A value as it is typed: JSON, or else a bare string."""
    try:
        return json.loads(text)
    except ValueError:
        return text


def as_text(values: Mapping[str, Any]) -> str:
    """A config's values as a file."""
    flat = {f"{section}.{key}": value for section, keys in values.items() for key, value in keys.items()}
    return with_values("", flat).lstrip("\n")


def with_values(text: str, values: Mapping[str, Any]) -> str:
    """A config's text with some dotted keys set, and its comments and order kept."""
    for dotted, value in values.items():
        if (
            isinstance(value, dict)
            and value
            and ("@features" in value or all(isinstance(v, dict) for v in value.values()))
        ):
            text = with_values(text, {f"{dotted}.{key}": inner for key, inner in value.items()})
            continue
        section, _, key = dotted.rpartition(".")
        if section not in _SECTION.findall(text):
            text = f"{text.rstrip()}\n\n[{section}]\n"
        headers = list(_SECTION.finditer(text))
        first = next(header.end() for header in headers if header[1] == section)
        stop = next((header.start() for header in headers if header.start() > first), len(text))
        body, line = text[first:stop], f"{key} = {json.dumps(value, ensure_ascii=False)}"
        old = re.search(rf"(?m)^{re.escape(key)}\s*=.*(?:\n[ \t]+\S.*)*", body)
        start, end = old.span() if old else (len(body.rstrip()),) * 2
        text = text[:first] + body[:start] + ("" if old else "\n") + line + body[end:] + text[stop:]
    return text


def preset_names() -> list[str]:
    return sorted(path.stem for path in _presets_folder().glob("*.cfg"))


def preset_path(name: str) -> Path:
    if name not in preset_names():
        raise ConfigError(f"there is no preset {name!r}. {suggest(name, preset_names())}")
    return _presets_folder() / f"{name}.cfg"


def _presets_folder() -> Path:
    package = Path(__file__).parents[2]
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"  # A checkout.


def _parse(text: str, name: str) -> dict[str, Any]:
    from confection import Config, ConfigValidationError

    try:
        # Confection's errors carry no line, so the parser beneath it is run first.
        parser = configparser.ConfigParser(interpolation=None)
        parser.optionxform = str  # type: ignore[assignment, method-assign]
        parser.read_string(text)
        return _plain(Config().from_str(_with_parents(parser), interpolate=False))
    except (configparser.DuplicateOptionError, configparser.DuplicateSectionError) as error:
        repeated = getattr(error, "option", f"[{error.section}]")
        raise ConfigError(f"{name}:{error.lineno}: {repeated} is there twice. Remove or rename one.") from None
    except configparser.ParsingError as error:
        line = getattr(error, "lineno", None) or error.errors[0][0]
        raise ConfigError(
            f"{name}:{line}: expected a [section], or `key = value` under one. `crfkit init` writes an example."
        ) from None
    except (ConfigValidationError, RecursionError) as error:
        raise ConfigError(f"{name}: {' '.join(str(error).split())}") from None


def _with_parents(parser: configparser.ConfigParser) -> str:
    """Confection wants a [features] before any [features.words]. Users should not have to write one."""
    paths = [section.split(".") for section in parser.sections()]
    names = dict.fromkeys(".".join(path[:depth]) for path in paths for depth in range(1, len(path) + 1))
    lines = []
    for name in names:
        items = parser.items(name) if parser.has_section(name) else []
        lines += [f"[{name}]", *(f"{key} = {value}".replace("\n", "\n ") for key, value in items)]
    return "\n".join(lines)


def _assign(values: dict[str, Any], dotted: str, value: Any) -> None:
    *sections, key = dotted.split(".")
    if not sections:
        raise ConfigError(f"the override {dotted!r} has no section. Write it as section.key, as in trainer.c2.")
    for section in sections:
        values = values.setdefault(section, {})
        if not isinstance(values, dict):
            raise ConfigError(f"the override {dotted!r} treats {section!r} as a section, but it is a value.")
    values[key] = value


def _plain(value: Any) -> Any:
    """A deep copy in JSON's types."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):  # NumPy's numbers, as a parameter search gives them.
        return value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    raise ConfigError(f"{value!r:.60} cannot be a config value. Use strings, numbers, lists and dicts.")
