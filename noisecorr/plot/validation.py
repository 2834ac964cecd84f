"""Pictures of whether to trust a fit: against other models, on held-out trials, and over its own steps."""

from __future__ import annotations

import holoviews as hv
import numpy as np
import xarray as xr

from noisecorr.messages import check_choice
from noisecorr.plot import marks
from noisecorr.plot.inputs import variable, warn_if_unconverged
from noisecorr.plot.scales import Scale, Ticks, quarter_tick, rotation, ticks_at

MAX_LEVELS, BINS = 48, 24  # with more levels than this a row has too few trials, so they are binned
_ERRORS = {"difference": "difference_standard_error", "log_likelihood": "standard_error", "operator_norm_error": None}
_LABELS = {"difference": "held-out log-likelihood minus the best", "log_likelihood": "held-out log-likelihood"}


def comparison(scores: xr.Dataset, *, quantity: str = "difference") -> hv.Overlay:
    """Models from best to worst, each with its score and one standard error either side.

    Parameters
    ----------
    scores : xarray.Dataset
        From ``responses.wishart.compare()``.
    quantity : {"difference", "log_likelihood", "operator_norm_error"}
        The default is the difference from the best model, whose errors are paired and so can be compared by eye.
    """
    check_choice("quantity", quantity, _ERRORS)
    needs = ", given a truth" if quantity == "operator_norm_error" else ""
    advice = f"Pass the result of responses.wishart.compare(){needs}."
    array = variable(scores, quantity, advice)
    warn_if_unconverged(scores)
    badness = array.values if quantity == "operator_norm_error" else -array.values
    ranked = np.argsort(badness, kind="stable")[::-1]
    value, place = array.values[ranked], np.arange(len(ranked))
    error = scores[_ERRORS[quantity]].values[ranked] if _ERRORS[quantity] in scores else np.zeros(len(ranked))
    finite, error = np.isfinite(value), np.nan_to_num(error, posinf=0)
    if not finite.any():
        raise ValueError(f"No model has a finite {quantity}, so there is nothing to draw.")

    # One hopeless model squeezes the others together, so each score is also written out.
    written = [
        f"{name}: {_score(v, e)}" for name, v, e in zip(array["model"].values[ranked], value, error, strict=True)
    ]
    dims = [marks.dimension(array, label=_LABELS.get(quantity)), hv.Dimension("model")]
    value, place, error = value[finite], place[finite], error[finite]
    bars = hv.Segments((value - error, place, value + error, place), [*dims, "upper", "same model"])
    layers = [
        marks.styled(bars, {"line_width": 2}, {"linewidth": 1.5}, color=marks.BLUE),
        marks.dots(value, place, dims, marks.BLUE, size=8),
    ]
    low, high = (value - error).min(), (value + error).max()
    margin = 0.05 * (high - low) or 1
    limits: dict = {"xlim": (low - margin, high + margin), "ylim": (-0.6, len(ranked) - 0.4)}
    return marks.panel(
        layers, (400, 40 + 30 * len(ranked)), ylabel="", yticks=ticks_at(written, len(written)), **limits
    )


def _score(value: float, error: float) -> str:
    """The error to two significant figures, and the value to the same decimal place."""
    if not np.isfinite(value):
        return "no finite score"
    # Adding 0 turns -0.0 into 0.0.
    if not error:
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value + 0:.3g}"
    exponent = int(f"{error:.1e}".partition("e")[2])  # after rounding, so that 0.0996 counts as 0.10
    decimals = max(0, 1 - exponent)
    return f"{round(value, decimals) + 0:,.{decimals}f} ± {error:,.{decimals}f}"


def confusion(decoded: xr.Dataset, *, along: str | None = None) -> hv.Image:
    """How often each condition was decoded as each other. A row sums to 1, and is grey if it has no trials.

    Parameters
    ----------
    decoded : xarray.Dataset
        From ``fit.wishart.decode(responses)``.
    along : str, optional
        The condition axis; the default is the first. One with over 48 values is cut into 24 bins.
    """
    variable(decoded, "posterior", "Pass the result of fit.wishart.decode(responses).")
    names = [str(name).removeprefix("decoded_") for name in decoded.data_vars if str(name).startswith("decoded_")]
    along = names[0] if along is None else along
    check_choice("along", along, names)
    if along not in decoded.coords:
        raise ValueError(f"These trials have no true {along!r} to compare with.")
    warn_if_unconverged(decoded)
    counts, ticks = _confusion_counts(Scale(decoded[along]), decoded[f"decoded_{along}"].values)
    totals = counts.sum(1, keepdims=True)
    shares = counts / np.where(totals, totals, np.nan)

    dims = [marks.dimension(decoded[along], side, f"{side} {along}") for side in ("decoded", "true")]
    image = marks.picture(shares, [*dims, hv.Dimension("share", label="share of trials")], "Blues", (0, 1))
    title = f"{np.trace(counts) / counts.sum():.0%} of {counts.sum():,.0f} trials on the diagonal"
    image = marks.panel(image, (320, 320), title=title, xticks=ticks, yticks=ticks, xrotation=rotation(ticks))
    return marks.styled(image, {"hover_tooltips": [("share of trials", "@image")]})


def _confusion_counts(scale: Scale, decoded: np.ndarray) -> tuple[np.ndarray, Ticks]:
    """The number of trials in each (true, decoded) cell, and the ticks of either side."""
    values = np.stack([scale.coordinate.values, decoded])
    if scale.period:
        values = values % scale.period
    levels, cells = np.unique(values, return_inverse=True)
    size, ticks = len(levels), ticks_at(levels, MAX_LEVELS // 2 if scale.categorical else 8)
    if not scale.categorical and len(levels) > MAX_LEVELS:
        low, high = (0, scale.period) if scale.period else levels[[0, -1]]
        edges = np.linspace(low, high, BINS + 1)
        size, ticks, cells = BINS, _edge_ticks(edges, scale.period), np.digitize(values, edges[1:-1])
    counts = np.zeros((size, size))
    np.add.at(counts, tuple(cells.reshape(2, -1)), 1)
    return counts, ticks


def _edge_ticks(edges: np.ndarray, period: float | None) -> Ticks:
    """A bin is drawn around a whole number, so its edge lies half a step before."""
    if period:
        return [(quarters * BINS / 4 - 0.5, quarter_tick(quarters, period)[1]) for quarters in range(5)]
    rounded = [float(f"{edge:.3g}") for edge in edges]
    return [(place - 0.5, label) for place, label in ticks_at(rounded, 5)]


def convergence(fit: xr.Dataset) -> hv.Curve:
    """The objective against the optimiser's step. It levels off, then lifts once more as the step size shrinks.

    Parameters
    ----------
    fit : xarray.Dataset
        From ``responses.wishart.fit()``.
    """
    objective = variable(fit, "objective", "Pass the fit itself.")
    warn_if_unconverged(fit)
    dims = [hv.Dimension("step"), marks.dimension(objective, label="objective")]
    curve = marks.line(objective["fit_step"].values, objective.values, dims, marks.BLUE)
    return marks.panel(curve, title="converged" if fit.attrs.get("converged") else "not converged", padding=(0, 0.05))
