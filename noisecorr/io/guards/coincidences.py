"""Spikes that a sorter counted twice, in one unit or in two, and artefacts that it gave to many units at once.

They show as a peak in the correlogram at zero lag, narrower than any that shared input or a synapse can make.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from noisecorr.io.guards.timing import Timing
from noisecorr.messages import listing

PEAK_SECONDS = 0.5e-3  # two detections of one spike are closer than this, and no neuron fires twice so soon
FLANK_SECONDS = 2.5e-3  # lags up to this show how many coincidences to expect
_PEAK_HEIGHT = 3  # times the flanks; shared bursts and shared stimuli raise the peak and the flanks alike
MIN_SHARE = 0.05  # of the sparser unit's spikes; fewer add less than about 0.05 to a correlation
_FALSE_ALARM_CHANCE = 1e-9  # for each pair, of which a thousand units have half a million
_MIN_COINCIDENCES = 10  # fewer cannot be that unlikely
_MAX_NEIGHBOURS = 20  # spikes within the peak of one spike; with _MAX_PAIRS, this bounds the time taken
_MAX_PAIRS = 1000

_MIN_AT_ONCE = 4  # spikes within the peak, for an artefact
_LOCAL_SECONDS = 0.025  # on either side; the spikes there give the rate at that moment
_ARTEFACT_CHANCE = 1e-5  # for each spike
_MIN_ARTEFACT_SHARE, _MIN_ARTEFACTS = 0.005, 5  # of a unit's spikes


def duplicated_spikes(timing: Timing) -> Iterator[str]:
    """Name the units, and the pairs of units, that hold the same spikes twice."""
    within, between, ids = [], [], timing.measurement.ids
    for (one, other), share in _duplicate_shares(timing).items():
        if one == other:
            within.append(f"{ids[one]} ({share:.0%})")
        else:
            between.append(f"{ids[one]} and {ids[other]} ({share:.0%})")
    close = f"within {1000 * PEAK_SECONDS:g} ms"
    if within:
        yield (
            f"In these units, many spikes repeat an earlier one {close}: {listing(within)}. They were probably counted "
            "twice, which inflates the variance. Remove the duplicates, or leave these units out with neurons=."
        )
    if between:
        yield (
            f"These pairs of units share spikes, {close}: {listing(between)}. They were probably counted twice, "
            "which passes for noise correlation. Remove the duplicates, or keep one of each pair with neurons=."
        )


def _duplicate_shares(timing: Timing) -> dict[tuple[int, int], float]:
    """For each pair of sorted trains with duplicates, the share of the sparser one's spikes, greatest first."""
    shares, trains = {}, timing.spikes
    for one, other in _coinciding_pairs(timing):
        peak = _pairs_within(trains, one, other, PEAK_SECONDS)
        flanks = _pairs_within(trains, one, other, FLANK_SECONDS) - peak
        expected = flanks * PEAK_SECONDS / (FLANK_SECONDS - PEAK_SECONDS)
        share = (peak - expected) / min(len(trains[one]), len(trains[other]))
        if peak >= _PEAK_HEIGHT * expected and share >= MIN_SHARE and _is_beyond_chance(peak, flanks):
            shares[one, other] = min(share, 1.0)
    return dict(sorted(shares.items(), key=lambda item: -item[1]))


def _coinciding_pairs(timing: Timing) -> list[tuple[int, int]]:
    """The pairs that coincide often enough to deserve a correlogram, found from one pass over all the spikes."""
    trains, (times, unit) = timing.spikes, timing.pooled
    n_spikes = np.array([len(train) for train in trains])
    if len(times) < _MIN_COINCIDENCES or timing.spike_tick > FLANK_SECONDS:  # as from imaging frames
        return []

    found, earlier = [], np.arange(len(times))
    for offset in range(1, _MAX_NEIGHBOURS + 1):
        earlier = earlier[earlier + offset < len(times)]
        earlier = earlier[times[earlier + offset] - times[earlier] <= PEAK_SECONDS]
        one, other = unit[earlier], unit[earlier + offset]
        found.append(np.minimum(one, other) * len(trains) + np.maximum(one, other))
    pairs, coincidences = np.unique(np.concatenate(found), return_counts=True)

    one, other = np.divmod(pairs, len(trains))
    share = coincidences / np.minimum(n_spikes[one], n_spikes[other])
    often = np.flatnonzero((coincidences >= _MIN_COINCIDENCES) & (share >= MIN_SHARE))
    above_chance = coincidences[often] / (n_spikes[one[often]] * n_spikes[other[often]])
    likeliest = np.sort(often[np.argsort(-above_chance)[:_MAX_PAIRS]])
    return list(zip(one[likeliest].tolist(), other[likeliest].tolist(), strict=True))


def _pairs_within(trains: list[np.ndarray], one: int, other: int, lag: float) -> int:
    """How many pairs of distinct spikes, one from each train, are no further than `lag` from each other."""
    through = np.searchsorted(trains[other], trains[one] + lag, side="right")
    count = int(np.sum(through - np.searchsorted(trains[other], trains[one] - lag)))
    return (count - len(trains[one])) // 2 if one == other else count


def _is_beyond_chance(peak: int, flanks: int) -> bool:
    from scipy.special import bdtrc  # slow to import, and seldom needed

    return bool(bdtrc(peak - 1, peak + flanks, PEAK_SECONDS / FLANK_SECONDS) < _FALSE_ALARM_CHANCE)


def artefact_spikes(timing: Timing) -> Iterator[str]:
    """Moments at which many units fire at once, though each pair shares too few spikes to pass for duplicates."""
    if timing.spike_tick > FLANK_SECONDS or not len(in_artefact := _spikes_in_volleys(timing)):
        return
    times, unit = timing.pooled
    n_spikes = np.array([len(train) for train in timing.spikes])
    counts = np.bincount(unit[in_artefact], minlength=len(n_spikes))
    affected = counts >= np.maximum(_MIN_ARTEFACTS, _MIN_ARTEFACT_SHARE * n_spikes)
    before, through = np.searchsorted(times[in_artefact], timing.windows.edges())
    if affected.sum() >= _MIN_AT_ONCE and (through > before).any() and _is_peak_narrow(times):
        yield (
            f"Units {listing(timing.measurement.ids[affected], 6)} fire at once, within {1000 * PEAK_SECONDS:g} ms, "
            f"for {counts[affected].sum() / n_spikes[affected].sum():.1%} of their spikes, as in trials "
            f"{listing(timing.windows.ids[through > before], 6)}. Those are probably artefacts, which pass for noise "
            "correlation. Remove those spikes, or leave out their trials with trials=."
        )


def _is_peak_narrow(times: np.ndarray) -> bool:
    """Whether the pooled correlogram's excess lies in its peak. Shared input makes tight volleys too, among looser."""
    lags = np.array([PEAK_SECONDS, FLANK_SECONDS, 2 * FLANK_SECONDS - PEAK_SECONDS])
    pairs = [_pairs_within([times], 0, 0, lag) for lag in lags]
    peak, flanks, beyond = np.diff(pairs, prepend=0) / np.diff(lags, prepend=0)
    return bool(peak - beyond >= _PEAK_HEIGHT * (flanks - beyond))


def _spikes_in_volleys(timing: Timing) -> np.ndarray:
    """The places of the pooled spikes whose peak is far above both its flanks and the rate of that moment."""
    times = timing.pooled[0]

    def around(centres: np.ndarray, lag: float) -> np.ndarray:
        return np.searchsorted(times, times[centres] + lag, side="right") - np.searchsorted(times, times[centres] - lag)

    begins = np.flatnonzero(times[_MIN_AT_ONCE - 1 :] - times[: 1 - _MIN_AT_ONCE] <= PEAK_SECONDS)
    spikes = np.flatnonzero(np.bincount(np.add.outer(begins, np.arange(_MIN_AT_ONCE)).ravel()))
    peak = around(spikes, PEAK_SECONDS)
    expected = (around(spikes, FLANK_SECONDS) - peak) * PEAK_SECONDS / (FLANK_SECONDS - PEAK_SECONDS)
    is_sharp = peak >= 2 * _PEAK_HEIGHT * expected
    if not is_sharp.any():
        return spikes[is_sharp]
    from scipy.special import bdtrc

    spikes, others = spikes[is_sharp], peak[is_sharp] - 1
    share = max(PEAK_SECONDS, timing.spike_tick) / _LOCAL_SECONDS
    return spikes[bdtrc(others - 1, around(spikes, _LOCAL_SECONDS) - 1, share) < _ARTEFACT_CHANCE]
