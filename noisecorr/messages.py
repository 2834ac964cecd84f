"""How the package speaks to its users."""

from __future__ import annotations

import inspect
import re
import shlex
import sys
import warnings
from collections.abc import Hashable, Iterable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).parent


class NoisecorrWarning(UserWarning):
    """Something about the data or the fit that may change how a result should be read."""


def warn(message: str) -> None:
    """Warn, pointing at the user's own line however deep in the package the cause was found."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, NoisecorrWarning, stacklevel=level)


def listing(items: Iterable[object], limit: int = 12) -> str:
    """Name a few things, and count the rest."""
    names = [str(item) for item in items]
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more if names else "none"


def plural(count: int, noun: str) -> str:
    """A count with its noun: "1 trial", "1,200 trials"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def shell_join(words: Iterable[str]) -> str:
    """A command that can be pasted into this system's shell."""
    return " ".join(map(_quoted_for_cmd if sys.platform == "win32" else shlex.quote, words))


def _quoted_for_cmd(word: str) -> str:
    """cmd.exe knows only double quotes, and expands %NAME% even inside them."""
    if re.fullmatch(r"[\w+=:./\\-]+", word):
        return word
    pieces = (re.sub(r'(\\+)("|$)', r"\1\1\2", piece).replace('"', '""') for piece in word.split("%"))
    return "^%".join(f'"{piece}"' for piece in pieces)


def check_choice(name: str, value: object, choices: Iterable[object]) -> None:
    """Refuse a value that is not one of the choices."""
    if not any(isinstance(value, Hashable) and value == choice for choice in choices):
        raise ValueError(f"{name} must be one of {listing(map(repr, choices), 20)}; got {value!r}.")


def progress_bar(description: str, show: bool, **options: Any) -> Any:
    """A bar for a terminal or a notebook. Without widgets, a notebook gets the text bar and no complaint."""
    if find_spec("ipywidgets"):
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm
    return tqdm(desc=description, disable=not show, leave=False, **options)
