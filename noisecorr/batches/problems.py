"""Warnings and errors as plain lines of text, for a terminal or a summary."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from noisecorr.messages import NoisecorrWarning


@contextmanager
def redirect_warnings(receiver: Callable[[str], None]) -> Iterator[None]:
    """Pass the text of each warning to `receiver`, once."""
    passed: set[str] = set()

    def show(message: Warning | str, *where: object, **more: object) -> None:
        text = str(message)
        if text not in passed:
            passed.add(text)
            receiver(text)

    with warnings.catch_warnings():
        warnings.simplefilter("always", NoisecorrWarning)
        warnings.filterwarnings("ignore", r"Error \w+ persistent compilation cache")  # it costs only time
        warnings.showwarning = show
        yield


def error_text(error: BaseException) -> str:
    """The kinds of error that the package raises explain themselves. Any other is named too."""
    if isinstance(error, ValueError | OSError | ImportError) and str(error):
        return str(error)
    return f"Unexpected {type(error).__name__}: {error}"


def one_line(value: object) -> str:
    """Text with nothing in it that steers a terminal or breaks a row."""
    if value is None:
        return ""
    text = " ".join(value) if isinstance(value, list) else str(value)
    return "".join(character if character.isprintable() else " " for character in text)
