"""Spikes that a sorter counted twice, in one unit or in two.

They show as a peak in the correlogram at zero lag, narrower than any that shared input or a synapse can make.
"""

from __future__ import annotations

import numpy as np

from noisecorr.io.windowing.windows import Windows, union
from noisecorr.messages import listing
from noisecorr.responses.log import LoadLog

EXCERPT_SPIKES = 400_000  # over all units; sorting every spike of a large recording would take longer than loading it
_EXCERPT_PIECES = 20  # spread over the recording, since a sorter's mistakes come and go with drift
PEAK_SECONDS = 0.5e-3  # two detections of one spike are closer than this, and no neuron fires twice so soon
FLANK_SECONDS = 2.5e-3  # lags up to this show how many coincidences to expect
_PEAK_HEIGHT = 3  # times the flanks; shared bursts and shared stimuli raise the peak and the flanks alike
SMALLEST_SHARE = 0.05  # of the sparser unit's spikes; fewer add less than about 0.05 to a correlation
_FALSE_ALARM_CHANCE = 1e-9  # for each pair, of which a thousand units have half a million
_FEWEST_COINCIDENCES = 10  # fewer cannot be that unlikely
_MOST_NEIGHBOURS = 20  # spikes within the peak of one spike; with _MOST_PAIRS, this bounds the time taken
_MOST_PAIRS = 1000


class Excerpt:
    """The same few pieces of time from each unit's train."""

    def __init__(self, windows: Windows, n_spikes: int) -> None:
        self.trains: list[np.ndarray] = []
        self._pieces = np.array([[-np.inf, np.inf]])
        if n_spikes > EXCERPT_SPIKES:
            begins = np.quantile(windows.start, np.linspace(0, 1, _EXCERPT_PIECES, endpoint=False), method="nearest")
            span = np.quantile(windows.stop, 0.99) - np.quantile(windows.start, 0.01)
            length = span * EXCERPT_SPIKES / n_spikes / _EXCERPT_PIECES
            self._pieces = union(np.column_stack([begins, begins + length]))

    def add(self, train: np.ndarray) -> None:
        bounds = np.searchsorted(train, self._pieces).tolist()
        self.trains.append(np.concatenate([train[first:last] for first, last in bounds]))


def note_duplicates(trains: list[np.ndarray], ids: np.ndarray, log: LoadLog) -> None:
    """Name the units, and the pairs of units, that hold the same spikes twice."""
    within, between = [], []
    for (one, other), share in duplicate_shares(trains).items():
        if one == other:
            within.append(f"{ids[one]} ({share:.0%})")
        else:
            between.append(f"{ids[one]} and {ids[other]} ({share:.0%})")
    close = f"within {1000 * PEAK_SECONDS:g} ms"
    if within:
        log.note(
            f"In these units, many spikes repeat an earlier one {close}: {listing(within)}. They were probably counted "
            "twice, which inflates the variance. Remove the duplicates, or leave these units out with neurons=."
        )
    if between:
        log.note(
            f"These pairs of units share spikes, {close}: {listing(between)}. They were probably counted twice, "
            "which passes for noise correlation. Remove the duplicates, or keep one of each pair with neurons=."
        )


def duplicate_shares(trains: list[np.ndarray]) -> dict[tuple[int, int], float]:
    """For each pair of sorted trains with duplicates, the share of the sparser one's spikes, greatest first."""
    shares = {}
    for one, other in _coinciding_pairs(trains):
        peak = _pairs_within(trains, one, other, PEAK_SECONDS)
        flanks = _pairs_within(trains, one, other, FLANK_SECONDS) - peak
        expected = flanks * PEAK_SECONDS / (FLANK_SECONDS - PEAK_SECONDS)
        share = (peak - expected) / min(len(trains[one]), len(trains[other]))
        if peak >= _PEAK_HEIGHT * expected and share >= SMALLEST_SHARE and _is_beyond_chance(peak, flanks):
            shares[one, other] = min(share, 1.0)
    return dict(sorted(shares.items(), key=lambda item: -item[1]))


def _coinciding_pairs(trains: list[np.ndarray]) -> list[tuple[int, int]]:
    """The pairs that coincide often enough to deserve a correlogram, found from one pass over all the spikes."""
    n_spikes = np.array([len(train) for train in trains])
    times = np.concatenate(trains)
    in_order = np.argsort(times)
    times, unit = times[in_order], np.repeat(np.arange(len(trains)), n_spikes)[in_order]
    if len(times) < _FEWEST_COINCIDENCES or _is_coarse(times):
        return []

    found, earlier = [], np.arange(len(times))
    for offset in range(1, _MOST_NEIGHBOURS + 1):
        earlier = earlier[earlier + offset < len(times)]
        earlier = earlier[times[earlier + offset] - times[earlier] <= PEAK_SECONDS]
        one, other = unit[earlier], unit[earlier + offset]
        found.append(np.minimum(one, other) * len(trains) + np.maximum(one, other))
    pairs, coincidences = np.unique(np.concatenate(found), return_counts=True)

    one, other = np.divmod(pairs, len(trains))
    share = coincidences / np.minimum(n_spikes[one], n_spikes[other])
    often = np.flatnonzero((coincidences >= _FEWEST_COINCIDENCES) & (share >= SMALLEST_SHARE))
    above_chance = coincidences[often] / (n_spikes[one[often]] * n_spikes[other[often]])
    likeliest = np.sort(often[np.argsort(-above_chance)[:_MOST_PAIRS]])
    return list(zip(one[likeliest].tolist(), other[likeliest].tolist(), strict=True))


def _is_coarse(times: np.ndarray) -> bool:
    """Whether sorted times lie on a grid too coarse to have flanks, as those inferred from imaging frames do."""
    steps = np.diff(times)
    steps = steps[steps > PEAK_SECONDS / 100]  # less is rounding
    if not len(steps) or steps.min() <= FLANK_SECONDS:
        return False
    ticks = steps[steps < 100 * steps.min()] / steps.min()
    return bool(np.mean(np.abs(ticks - ticks.round()) < 0.05) > 0.9)


def _pairs_within(trains: list[np.ndarray], one: int, other: int, lag: float) -> int:
    """How many pairs of distinct spikes, one from each train, are no further than `lag` from each other."""
    through = np.searchsorted(trains[other], trains[one] + lag, side="right")
    count = int(np.sum(through - np.searchsorted(trains[other], trains[one] - lag)))
    return (count - len(trains[one])) // 2 if one == other else count


def _is_beyond_chance(peak: int, flanks: int) -> bool:
    from scipy.special import bdtrc  # slow to import, and seldom needed

    return bool(bdtrc(peak - 1, peak + flanks, PEAK_SECONDS / FLANK_SECONDS) < _FALSE_ALARM_CHANCE)
