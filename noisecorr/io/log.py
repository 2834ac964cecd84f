"""The account of what a load left out and what it warned about."""

from __future__ import annotations

import json
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from noisecorr.messages import listing, warn


@dataclass
class LoadLog:
    """Collects dropped trials, dropped neurons and warnings, for the attrs of the responses."""

    dropped_trials: dict[str, list] = field(default_factory=dict)
    dropped_neurons: dict[str, list] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def note(self, message: str) -> None:
        """Warn, and keep the words."""
        self.notes.append(message)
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
            self.note(f"Dropped {len(names)} {noun}{'s' * (len(names) > 1)} ({reason}): {listing(names, 6)}.")

    def no_trials_left(self) -> ValueError:
        """The error for a load that dropped every trial."""
        reasons = listing(f"{len(ids)} ({reason})" for reason, ids in self.dropped_trials.items())
        return ValueError(f"No trials are left. Dropped: {reasons}.")

    def attrs(self) -> dict[str, str]:
        """The account as JSON text, which netCDF can store."""
        return {name: json.dumps(value, default=str) for name, value in vars(self).items()}
