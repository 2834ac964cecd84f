"""The record of what a load left out and what it warned about."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from noisecorr.messages import listing, plural, warn


@dataclass
class LoadLog:
    """Collects dropped trials, dropped neurons and warnings, for the attrs of the responses."""

    dropped_trials: dict[str, list] = field(default_factory=dict)
    dropped_neurons: dict[str, list] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    quiet: bool = False
    already_said: list[str] = field(default_factory=list)

    @classmethod
    def after_loading(cls, attrs: Mapping[str, Any]) -> LoadLog:
        """A new log that does not repeat the warnings in the attrs of loaded responses."""
        return cls(already_said=notes_in(attrs))

    @classmethod
    def joined(cls, parts: Iterable[Mapping[str, Any]]) -> LoadLog:
        """One log from the attrs of several responses."""
        log = cls()
        for attrs in parts:
            log.notes = list(dict.fromkeys([*log.notes, *notes_in(attrs)]))
            for name in ("dropped_trials", "dropped_neurons"):
                dropped = getattr(log, name)
                for reason, ids in dropped_in(attrs, name).items():
                    dropped[reason] = list(dict.fromkeys([*dropped.get(reason, []), *ids]))
        return log

    def note(self, message: str) -> None:
        """Warn once, and record the message."""
        if message not in self.notes and message not in self.already_said:
            self.notes.append(message)
            if not self.quiet:
                warn(message)

    def drop_trials(self, reason: str, ids: ArrayLike, *, asked: bool = False) -> None:
        """Record trials left out, and warn unless the user `asked` for it."""
        self._drop(self.dropped_trials, "trial", reason, ids, asked)

    def drop_neurons(self, reason: str, ids: ArrayLike, *, asked: bool = False) -> None:
        """Record neurons left out, and warn unless the user `asked` for it."""
        self._drop(self.dropped_neurons, "neuron", reason, ids, asked)

    def _drop(self, dropped: dict[str, list], noun: str, reason: str, ids: ArrayLike, asked: bool) -> None:
        names = np.asarray(ids).tolist()
        if not names:
            return
        dropped.setdefault(reason, []).extend(names)
        if not asked:
            self.note(f"Dropped {plural(len(names), noun)} ({reason}): {listing(names, 6)}.")

    def keep_trials(self, ids: np.ndarray, rejected: Mapping[str, np.ndarray], *, asked: bool = False) -> np.ndarray:
        """A mask of the trials that no mask rejects. Each of the others is recorded under its first reason."""
        keep = np.ones(len(ids), dtype=bool)
        for reason, mask in rejected.items():
            self.drop_trials(reason, ids[keep & mask], asked=asked)
            keep &= ~mask
        if not keep.any():
            raise ValueError(f"No trials are left. Dropped: {_tally(self.dropped_trials)}.")
        return keep

    def no_neurons_left(self, hint: str) -> ValueError:
        """The error for a load that dropped every neuron."""
        return ValueError(f"No neurons are left. Dropped: {_tally(self.dropped_neurons)}.{hint}")

    def attrs(self) -> dict[str, str]:
        """The log as JSON text, which netCDF can store."""
        names = ("dropped_trials", "dropped_neurons", "notes")
        return {name: json.dumps(getattr(self, name), default=str) for name in names}


def notes_in(attrs: Mapping[str, Any]) -> list[str]:
    """The warnings that a log left in attrs. Text that a user put there instead is one note."""
    if "notes" not in attrs:
        return []
    notes = _from_json(attrs["notes"])
    return [str(note) for note in notes] if isinstance(notes, list) else [str(attrs["notes"])]


def dropped_in(attrs: Mapping[str, Any], name: str) -> dict[str, list]:
    """The ids under each reason in "dropped_trials" or "dropped_neurons"."""
    dropped = _from_json(attrs.get(name))
    if not isinstance(dropped, dict):
        return {}
    return {reason: ids for reason, ids in dropped.items() if isinstance(ids, list)}


def _from_json(text: Any) -> Any:
    try:
        return json.loads(text)
    except (TypeError, ValueError):
        return None


def _tally(dropped: dict[str, list]) -> str:
    return listing(f"{len(ids)} ({reason})" for reason, ids in dropped.items())
