"""The flags of ``noisecorr fit``, and their translation to and from the arguments of the Python calls."""

from __future__ import annotations

import argparse
import ast
import math
import re
import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from noisecorr.batches.config import FIT_KEYS
from noisecorr.batches.questions import Questions
from noisecorr.batches.sources import LOAD_KEYS, is_table
from noisecorr.io.nwb import presets
from noisecorr.messages import shell_join

_PI = {"pi": math.pi, "2pi": math.tau}
_WINDOWS = {"window", "baseline"}
_PI_NAMES = {number: name for name, number in _PI.items()}
_FLAGS = {name: f"--{name.replace('_', '-')}" for name in (*LOAD_KEYS, *FIT_KEYS, "given", "groups")} | {
    "conditions": "--condition",
    "periods": "--condition NAME:PERIOD",
    "covariates": "--covariate",
    "clocks": "--clock",
    "kernels": "--kernel",
}
# Advice in a message, such as "use bin_size=" or "window=(0, 1)": the keyword, then any value that a flag can take.
_KEYWORD = re.compile(
    rf"""
    (?<![\w(/-]) ({"|".join(_FLAGS)}) =     # not the end of a word or a path, nor inside a call
    (?: \[? ('[^']*') \]?                   # a text, perhaps in a list
      | \( (-?[\d.]+) ,\  (-?[\d.]+) \)     # two numbers
      | \[ \.\.\. \] | True                 # [...], or a switch
      | (?= [\s.,:)] | $ )                  # no value
    )""",
    re.VERBOSE,
)
_MAPPING = re.compile(r"(?<![\w(])(neurons|trials|clocks)=(\{[^{}]*\})")


def add_fit_flags(parser: argparse.ArgumentParser) -> None:
    _add_loading_flags(parser)
    _add_question_flags(parser)
    _add_model_flags(parser)


def _add_repeated(group: Any, flag: str, dest: str, metavar: str, help: str) -> None:
    group.add_argument(flag, dest=dest, action="append", metavar=metavar, help=f"{help}; repeat for more")


def _add_loading_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("any source")
    _add_repeated(group, "--condition", "conditions", "NAME[:PERIOD]", "a column or series; NEW=NAME renames it")
    _add_repeated(group, "--categorical", "categorical", "NAME", "a condition whose numbers are only labels")
    _add_repeated(group, "--covariate", "covariates", "NAME", "a column or series such as running speed, or NEW=NAME")
    group.add_argument("--one-condition", action="store_true", help="nothing was varied: all trials are repeats")
    group.add_argument("--layout", metavar="grid|trials", help="how the fit stores the responses")
    group.add_argument("--keep-silence", action="store_const", const=True, help="never take a silent neuron for lost")

    group = parser.add_argument_group("NWB files")
    group.add_argument("--window", nargs=2, type=float, metavar=("A", "B"), help="seconds from the aligning event")
    group.add_argument("--epoch", nargs=3, action="append", metavar=("NAME", "A", "B"), help="a named window; repeat")
    group.add_argument("--align", metavar="EVENT", help="the column that the window is measured from (start_time)")
    group.add_argument("--table", metavar="NAME", help="the table of trials (trials)")
    group.add_argument("--series", metavar="NAME", help="the traces or the units table, if there are several")
    group.add_argument("--neuropil", type=float, metavar="SHARE", help="subtract this share of it, such as 0.7")
    group.add_argument("--baseline", nargs=2, type=float, metavar=("A", "B"), help="a window to subtract from traces")
    group.add_argument("--bin-size", type=float, metavar="SECONDS", help="make each time bin a trial")
    group.add_argument("--time-step", type=float, metavar="SECONDS", help="cut each window into bins of time")
    _add_repeated(group, "--neurons", "neurons", "WHICH", '3,4,7 or area=VISp,VISl or snr=2:; for a table, "unit_*"')
    _add_repeated(group, "--trials", "trials", "WHICH", "ids, values or a range, as for --neurons")
    _add_repeated(group, "--clock", "clocks", "NAME=TICKS", "ticks per second of a table or series")
    group.add_argument("--preset", metavar="NAME", help=", ".join(presets))

    group = parser.add_argument_group("DANDI")
    group.add_argument("--cache", metavar="DIR", help="a folder that keeps what was transferred")
    group.add_argument("--api-url", metavar="URL", help="a server other than the public archive")

    group = parser.add_argument_group("CSV, TSV and xlsx tables")
    group.add_argument("--units", metavar="TEXT", help="what the responses measure")
    group.add_argument("--trial-times", metavar="COLUMN", help="when each trial took place, in seconds")
    group.add_argument("--sheet", metavar="NAME", help="the sheet, if several hold the conditions")
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark, if the file leaves it open")
    group.add_argument("--encoding", metavar="NAME", help="if it is not UTF-8, UTF-16 or Windows-1252")


def _add_question_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("questions to ask of the fit")
    _add_repeated(group, "--given", "given", "NAME", "drift or a covariate: also describe the noise that it leaves")
    group.add_argument("--groups", metavar="NAME", help="a label of the neurons, such as area")
    _add_repeated(group, "--contrast", "contrast", "AXIS=A,B", "A minus B; AXIS=A fixes another axis")
    _add_repeated(group, "--trend", "trend", "AGAINST", "signal_correlation, mean_response or coordinates such as x,y")


def _add_model_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the model (none of these is needed)")
    group.add_argument("--transform", metavar="NAME", help="sqrt or log1p")
    group.add_argument("--likelihood", metavar="NAME", help="gaussian, student-t, poisson or negative-binomial")
    group.add_argument("--drift", type=_value, metavar="SCALE", help="auto, false, or its time scale in seconds")
    group.add_argument("--model", metavar="NAME", help="auto, constant, low-rank-diagonal or wishart")
    group.add_argument("--rank", type=_value, metavar="N", help="the most columns that vary with the condition")
    group.add_argument("--shared-rank", type=_value, metavar="N", help="the most columns that do not")
    group.add_argument("--scale", metavar="NAME", help="auto, diagonal or full")
    group.add_argument("--inverse", action="store_const", const=True, help="model the precision")
    _add_repeated(group, "--kernel", "kernels", "KEY=VALUE", "such as speed.kind=log or speed.mean.lambda=2")
    group.add_argument("--inference", metavar="NAME", help="vi, map or nuts")
    group.add_argument("--seed", type=int, metavar="N", help="seeds the fit and its results (0)")
    group.add_argument("--device", metavar="NAME", help="such as cpu or gpu:1")


def settings_from(flags: argparse.Namespace) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arguments of the loader, and those of the fit."""
    given = {name: value for name, value in vars(flags).items() if value is not None}
    load, fit = ({name: given[name] for name in names if name in given} for names in (LOAD_KEYS, FIT_KEYS))
    if "conditions" in load:
        load |= _conditions(load["conditions"])
    if flags.one_condition and load.setdefault("conditions", []):
        raise ValueError("Give --condition or --one-condition, but not both.")
    if "covariates" in load:
        load["covariates"] = _origins("--covariate", load["covariates"])
    for name in load.keys() & _WINDOWS:
        load[name] = tuple(load[name])
    if flags.epoch:
        epochs = {name: (_value(start), _value(stop)) for name, start, stop in flags.epoch}
        if "window" in load or len(epochs) < len(flags.epoch):
            raise ValueError("Give each --epoch a name of its own, and no --window.")
        load["window"] = epochs
    for name in load.keys() & {"neurons", "trials"}:
        load[name] = _split(",".join(load[name])) if is_table(flags.source) else _selection(f"--{name}", load[name])
    if "clocks" in load:
        load["clocks"] = {name: _value(ticks) for name, ticks in _pairs("--clock", load["clocks"]).items()}
    if "kernels" in fit:
        fit["kernels"] = _kernels(fit["kernels"])
    return load, fit


def questions_from(flags: argparse.Namespace) -> Questions:
    """The contrast's values stay text until the axis is known, since 01 may be a label."""
    contrast = {name: _split(text) for name, text in _pairs("--contrast", flags.contrast or []).items()}
    if contrast and [len(values) for values in contrast.values() if len(values) != 1] != [2]:
        raise ValueError(
            "--contrast needs two values of one axis, as in --contrast state=attended,unattended. "
            "Any further --contrast fixes another axis at one value."
        )
    given = _split(",".join(flags.given)) if flags.given else None
    return Questions.of(given, flags.groups, contrast or None, list(map(_split, flags.trend or [])))


def _value(text: str) -> Any:
    """A number if it reads as one, and otherwise the text."""
    for kind in (int, float):
        with suppress(ValueError):
            return text if "_" in text else kind(text)  # Python would read the label 1_2 as twelve
    return {"true": True, "false": False}.get(text.lower(), text)


def _split(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


def _pairs(flag: str, items: list[str]) -> dict[str, str]:
    pairs = {}
    for item in items:
        name, _, value = (part.strip() for part in item.partition("="))
        if not name or not value:
            raise ValueError(f"Write {flag} as NAME=VALUE; got {item!r}.")
        if name in pairs:
            raise ValueError(f"{flag} names {name!r} twice. Give it once.")
        pairs[name] = value
    return pairs


def _conditions(items: list[str]) -> dict[str, Any]:
    texts, periods = [], {}
    for item in items:
        text, colon, end = item.rpartition(":")
        period = _PI.get(end.lower(), _value(end))
        if not colon or isinstance(period, str):  # a colon can be part of a name
            text, period = item, None
        texts.append(text)
        if period is not None:
            periods[_name_and_origin(text)[0]] = period
    arguments: dict[str, Any] = {"conditions": _origins("--condition", texts)}
    if periods:
        arguments["periods"] = periods
    return arguments


def _origins(flag: str, items: list[str]) -> list[str] | dict[str, str]:
    """The columns or series, by their new names if any has one."""
    origins = {}
    for name, origin in map(_name_and_origin, items):
        if name in origins:
            raise ValueError(f"{flag} names {name!r} twice. Give it once, or rename one with NEW=NAME.")
        origins[name] = origin
    renamed = any("=" in item for item in items)  # a preset lends its own conditions only to a plain list
    return origins if renamed else list(origins.values())


def _name_and_origin(text: str) -> tuple[str, str]:
    new, _, origin = text.rpartition("=")
    return new or origin.rpartition("/")[2], origin


def _selection(flag: str, items: list[str]) -> Any:
    if not any("=" in item for item in items):
        ids = [_value(text) for text in _split(",".join(items))]
        if not all(isinstance(each, int) for each in ids):
            raise ValueError(f"{flag} takes ids (3,4,7), values (area=VISp,VISl) or a range (snr=2: or snr=2:5).")
        return ids
    return {column: _values_or_range(text) for column, text in _pairs(flag, items).items()}


def _values_or_range(text: str) -> Any:
    bounds = [_value(part) if part else None for part in text.split(":")]
    if len(bounds) == 2 and not any(isinstance(bound, str) for bound in bounds):
        return slice(*bounds)
    return [_value(part) for part in _split(text)]


def _kernels(items: list[str]) -> dict[str, Any]:
    kernels: dict[str, Any] = {}
    for key, value in _pairs("--kernel", items).items():
        if not (match := re.fullmatch(r"(.+)\.(?:kind|(mean|covariance)\.(\w+))", key)):
            raise ValueError(f"--kernel sets AXIS.kind, AXIS.mean.NAME or AXIS.covariance.NAME; got {key!r}.")
        axis, process, name = match.groups()
        settings = kernels.setdefault(axis, {})
        if process:
            settings.setdefault(process, {})[name] = _value(value)
        else:
            settings["kind"] = _value(value)
    return kernels


def fit_command(source: str, arguments: Mapping[str, Any]) -> str:
    """The command for the arguments that `describe` suggests."""
    rest, words = dict(arguments), ["noisecorr", "fit", source]
    conditions, periods = rest.pop("conditions", {}), rest.pop("periods", {})
    for name in conditions:
        text = f"{name}={conditions[name]}" if isinstance(conditions, Mapping) else name
        if periods.get(name) is not None:
            text += f":{_PI_NAMES.get(periods[name], periods[name])}"
        words += ["--condition", text]
    for name, value in rest.items():
        if value is not None:
            words += _flag_words(name, value)
    return shell_join([*words, "--out", "results"])


def _flag_words(keyword: str, value: Any) -> list[str]:
    flag = _FLAGS[keyword]
    if isinstance(value, Mapping):
        return [word for name, wanted in value.items() for word in (flag, f"{name}={_selection_text(wanted)}")]
    if keyword in _WINDOWS:
        return [flag, *map(str, value)]
    return [word for each in (value if isinstance(value, list | tuple) else [value]) for word in (flag, str(each))]


def _selection_text(wanted: Any) -> str:
    if isinstance(wanted, slice):
        return ":".join("" if end is None else str(end) for end in (wanted.start, wanted.stop))
    text = ",".join(map(str, wanted)) if isinstance(wanted, list) else str(wanted)
    return text or ","  # blank text, since a flag with no value is refused


def covariate_flags(names: list[str]) -> str:
    return shell_join(_flag_words("covariates", names))


def in_flags(message: str) -> str:
    """Reword the advice in a message, from Python's keywords to flags."""
    message = re.sub(r"periods=\{'([^']+)': (\d+)\}", r"--condition \1:\2", message).replace("2 * np.pi", "2pi")
    message = re.sub(r"(?<![\w(])(drift|neuropil)=(False|\d+(?:\.\d+)?)", lambda m: f"--{m[1]} {m[2].lower()}", message)
    return _KEYWORD.sub(_as_flag, _MAPPING.sub(_mapping_as_flags, message))


def _mapping_as_flags(match: re.Match[str]) -> str:
    try:
        return shell_join(_flag_words(match[1], dict(ast.literal_eval(match[2]))))
    except (ValueError, SyntaxError, TypeError):  # it holds a slice, or is only a sketch
        return match[0]


def _as_flag(match: re.Match[str]) -> str:
    keyword, text, *numbers = match.groups()
    if text and sys.platform == "win32":  # elsewhere Python's quotes suit the shell too
        text = shell_join([text[1:-1]])
    return " ".join(filter(None, [_FLAGS[keyword], text, *numbers]))
