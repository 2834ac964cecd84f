"""A batch's settings, from a TOML file or from keywords, checked before any work starts."""

from __future__ import annotations

import codecs
import os
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from numbers import Integral
from pathlib import Path
from typing import Any

from noisecorr.accessor import ResponsesAccessor
from noisecorr.batches.questions import Questions
from noisecorr.batches.sources import LOAD_KEYS, keywords
from noisecorr.fitting.defaults import DEFAULTS
from noisecorr.io.remote.sources import shown
from noisecorr.messages import listing

QUESTION_KEYS = ("given", "groups", "contrast", "trend")
KEYS = ("sources", "out", "load", "fit", "per_source", "animals", *QUESTION_KEYS)
FIT_KEYS = keywords(ResponsesAccessor.fit)
MAX_BYTES = 10_000_000  # more than any config, and enough to find out that a file is a recording
Settings = dict[str, dict[str, Any]]  # the arguments of "load" and of "fit"


@dataclass(frozen=True)
class Config:
    base: Path  # where relative paths start
    sources: list[str]
    out: Path
    shared: Settings
    per_source: dict[str, Settings]
    questions: Questions
    animals: dict[str, str]  # for each pattern

    def settings(self, patterns: Iterable[str] = ()) -> Settings:
        """The shared settings, overridden by those of each pattern in turn, without any that ask for the default."""
        layers = [self.shared, *(self.per_source[pattern] for pattern in patterns)]
        settings = {}
        for part in self.shared:
            merged = {key: value for layer in layers for key, value in layer[part].items()}
            settings[part] = {key: value for key, value in merged.items() if not _means_default(key, value)}
        return settings


def _means_default(key: str, value: Any) -> bool:
    """TOML has no None, so false stands for it. But drift is on by default, and false turns it off."""
    if key == "drift":
        return value is None or value is True or (isinstance(value, str) and value == DEFAULTS["drift"])
    return value is None or value is False


def check_fit_settings(settings: Mapping[str, Any]) -> None:
    """Refuse what is wrong whatever the recording, before one is loaded."""
    from noisecorr.fitting.options import translate

    translate({**DEFAULTS, **settings, "kernels": None}, [])


def read_config(path: str | os.PathLike[str] | None, given: Mapping[str, Any]) -> Config:
    """Keys that are `given` replace the file's. Relative paths start from the file's folder, if there is a file."""
    if path is not None and not isinstance(path, str | os.PathLike):
        raise ValueError("config is the path of a TOML file. Give recordings as sources=[...], with out=.")
    file = None if path is None else Path(path).expanduser()
    base = file.parent.resolve() if file else Path.cwd()
    table = (_parse(file) if file else {}) | {key: value for key, value in given.items() if value is not None}
    _check_keys("The config", table, KEYS)
    shared = _settings("", table, base)
    sources = _sources(table.get("sources"))
    if not _is_path(table.get("out")):
        raise ValueError('The config needs out, the folder to write to, such as out = "results".')
    out = (base / Path(table["out"]).expanduser()).resolve()
    questions = Questions.of(**{key: table[key] for key in QUESTION_KEYS if not _means_default(key, table.get(key))})
    per_source = _per_source(table.get("per_source", {}), base)
    return Config(base, sources, out, shared, per_source, questions, _animals(table.get("animals", {})))


def _animals(given: Any) -> dict[str, str]:
    is_named = isinstance(given, Mapping) and all(isinstance(name, str | Integral) for name in given.values())
    if not is_named or not all(_is_path(pattern) and str(name).strip() for pattern, name in given.items()):
        raise ValueError('animals maps patterns to names, as in animals = {"data/r5_*.nwb" = "rat 5"}.')
    return {os.fspath(pattern): str(name).strip() for pattern, name in given.items()}


def _sources(given: Any) -> list[str]:
    several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    sources = list(given) if several else [given]
    if not sources or not all(map(_is_path, sources)):
        raise ValueError('The config needs sources, a list of files or patterns, such as sources = ["data/*.nwb"].')
    return [os.fspath(source) for source in sources]


def _per_source(tables: Any, base: Path) -> dict[str, Settings]:
    if not isinstance(tables, Mapping):
        raise ValueError('per_source maps patterns to settings. Write its tables as [per_source."data/a*.nwb".load].')
    per_source = {}
    for pattern, table in tables.items():
        name = f'per_source."{shown(os.fspath(pattern))}"'
        _check_keys(f"[{name}]", table, ("load", "fit"))
        settings = _settings(f"{name}.", table, base)
        if shared_only := {"api_url", "version"} & set(settings["load"]):
            raise ValueError(
                f"{listing(sorted(shared_only))} can be set only in [load], since sources are found with it. "
                "A source can name its own version: DANDI:000021/draft/path."
            )
        per_source[os.fspath(pattern)] = settings
    return per_source


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike) and bool(os.fspath(value).strip())


def _parse(file: Path) -> dict[str, Any]:
    if not file.is_file():
        nearby = listing(sorted(other.name for other in file.parent.glob("*.toml")))
        raise FileNotFoundError(f"There is no config file {file}. TOML files in that folder: {nearby}.")
    with file.open("rb") as stream:
        content = stream.read(MAX_BYTES)
    try:
        wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))  # as PowerShell writes
        text = content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        raise ValueError(f"{file} is not UTF-8 text. A config is a TOML file that lists sources and out.") from None
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = " Write paths with / or in single quotes." if "\\" in text else ""
        raise ValueError(f"{file} is not valid TOML: {error}.{hint}") from None


def _check_keys(where: str, table: object, known: Sequence[str]) -> None:
    if not isinstance(table, Mapping):
        raise ValueError(f"{where} must be a table with keys among {listing(known, 30)}; got {table!r}.")
    for key in table:
        if key not in known:
            raise ValueError(f"{where} has an unknown key {key!r}.{_hint(key, known)} It takes {listing(known, 30)}.")


def _hint(key: object, known: Sequence[str]) -> str:
    for home, keys in {"above the first table": KEYS, "in [load]": LOAD_KEYS, "in [fit]": FIT_KEYS}.items():
        if key in keys:
            return f" It belongs {home}."
    similar = get_close_matches(str(key).lower(), known)
    return f" Did you mean {similar[0]!r}?" if similar else ""


def _settings(prefix: str, table: Mapping[str, Any], base: Path) -> Settings:
    settings: Settings = {}
    for part, known in {"load": LOAD_KEYS, "fit": FIT_KEYS}.items():
        _check_keys(f"[{prefix}{part}]", table.get(part, {}), known)
        settings[part] = {key: _reusable(value) for key, value in table.get(part, {}).items()}
    load = settings["load"]
    for key in ("neurons", "trials"):
        if isinstance(load.get(key), Mapping):
            load[key] = {column: _range(f"{key}.{column}", wanted) for column, wanted in load[key].items()}
    if _is_path(load.get("cache")):
        load["cache"] = base / Path(load["cache"]).expanduser()
    return settings


def _reusable(value: Any) -> Any:
    """An iterator would be used up by the first recording."""
    return list(value) if isinstance(value, Iterator) else value


def _range(where: str, wanted: Any) -> Any:
    """TOML has no slices, so ``{min = 2}`` stands for one."""
    if not isinstance(wanted, Mapping):
        return wanted
    _check_keys(where, wanted, ("min", "max"))
    if not all(isinstance(bound, int | float) for bound in wanted.values()):
        raise ValueError(f"The min and max of {where} must be numbers; got {dict(wanted)}.")
    return slice(wanted.get("min"), wanted.get("max"))
