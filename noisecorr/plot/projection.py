"""Means, covariances and trials in the plane of the leading principal components."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from matplotlib.colors import LinearSegmentedColormap, to_hex
from scipy.linalg import eigh

from noisecorr.arguments import is_positive
from noisecorr.messages import plural, warn
from noisecorr.plot import marks
from noisecorr.plot.frames import Conditions, Setting
from noisecorr.plot.inputs import square, variable, warn_if_unconverged
from noisecorr.plot.scales import Scale, text_of, ticks_at
from noisecorr.plot.trials import Trials

MAX_ELLIPSES, MAX_DOTS = 500, 2_000  # more would be a solid patch
NOISE_WEIGHT = 1e-9  # beside the signal: too little to turn the plane, unless the means leave it undecided
CATEGORY_COLOURS = (marks.BLUE, marks.ORANGE, marks.GREEN, marks.RED, marks.PINK, marks.SKY)
# The usual cyclic maps pass through a white or a yellow in which a line is lost.
_WHEEL = LinearSegmentedColormap.from_list(
    "", [marks.BLUE, marks.GREEN, marks.ORANGE, marks.RED, "#a03ca8", marks.BLUE]
)
_CYCLIC = [to_hex(colour) for colour in _WHEEL(np.arange(_WHEEL.N))]
_ANGLES = np.linspace(0, 2 * np.pi, 65)
_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


def ellipses(
    result: xr.Dataset,
    responses: xr.DataArray | None = None,
    *,
    held_out: xr.DataArray | None = None,
    along: str | None = None,
    radius: float = 1.0,
) -> hv.Overlay | hv.HoloMap:
    """Each condition's covariance as an ellipse, in the plane of the two principal components of the means.

    Parameters
    ----------
    result : xarray.Dataset
        Holds ``mean_response`` and ``covariance``.
    responses : xarray.DataArray, optional
        Trials to draw as dots, as loaded; the fit's transform is applied here.
    held_out : xarray.DataArray, optional
        Trials that the fit did not see, drawn as crosses. Conditions that have these and no `responses` are dashed.
    along : str, optional
        The axis that sets the colour. The default is the first continuous one, and the others become widgets.
    radius : float
        In standard deviations. With Gaussian noise 1 encloses 39% of trials, and 2 encloses 86%.
    """
    if not is_positive(radius):
        raise ValueError(f"radius must be a positive number; got {radius!r}.")
    if held_out is not None and responses is None:
        raise ValueError("held_out needs the training responses too, to tell which conditions the fit saw.")
    array = square(result, "covariance")
    conditions, means = Conditions(array), variable(result, "mean_response")
    scale, mean, covariance = conditions.scale(along), conditions.flat(means), conditions.flat(array)
    if not 2 <= len(scale.levels) <= MAX_ELLIPSES:
        raise ValueError(f"Ellipses need 2 to {MAX_ELLIPSES} values of {scale.name!r}; got {len(scale.levels):,}.")
    if not (np.isfinite(mean).all() and np.isfinite(covariance).all()):
        raise ValueError("Some conditions have no mean or covariance. Leave them out with .sel or .dropna.")
    warn_if_unconverged(result)
    train, test = (
        None if given is None else Trials(given, result, conditions, array["neuron"].values)
        for given in (responses, held_out)
    )
    drawn_trials = [trials for trials in (train, test) if trials]
    if incomplete := sum((~np.isfinite(trials.y).all(1)).sum() for trials in drawn_trials):
        warn(f"The ellipses leave out {plural(incomplete, 'trial')} on which some neurons were not observed.")

    plane = _Plane.through(mean, covariance)
    outlines = plane.outlines(mean, covariance, radius)
    window = _square_window(np.vstack([*outlines, *(plane.dots(trials, scale, {})[:, :2] for trials in drawn_trials)]))
    dims = [marks.dimension(means, f"pc{i}", f"PC {i}") for i in (1, 2)]

    def draw(rows: np.ndarray, setting: Setting) -> hv.Overlay:
        values = conditions.values(scale, rows)
        layers = [_trial_dots(plane.dots(train, scale, setting), scale, dims)] if train else []
        layers.append(_rings(outlines[rows], scale.place(values), scale, dims, window))
        if train and test:
            each = [setting | {scale.name: value} for value in values]
            only_held_out = np.array([test.matching(one).any() and not train.matching(one).any() for one in each])
            layers += _held_out_layers(plane.dots(test, scale, setting)[:, :2], outlines[rows[only_held_out]], dims)
        return _legend_below(marks.panel(layers, (400, 400), title=conditions.title(setting), **window))

    return conditions.frames(draw, [scale.name])


@dataclass(frozen=True, eq=False)
class _Plane:
    centre: np.ndarray  # (neuron,)
    axes: np.ndarray  # (neuron, 2)

    @classmethod
    def through(cls, mean: np.ndarray, covariance: np.ndarray) -> _Plane:
        """The two principal components of the means. Where those lie on a line, the noise picks the second."""
        signal, noise = np.cov(mean.T), covariance.mean(0)
        spread = signal + NOISE_WEIGHT * noise * (np.trace(signal) or 1) / np.trace(noise)
        axes = eigh(spread, subset_by_index=[len(spread) - 2, len(spread) - 1])[1][:, ::-1]
        largest_weights = axes[np.abs(axes).argmax(0), [0, 1]]
        return cls(mean.mean(0), axes * np.sign(largest_weights))  # an eigenvector's sign is arbitrary

    def project(self, responses: np.ndarray) -> np.ndarray:
        return (responses - self.centre) @ self.axes

    def outlines(self, mean: np.ndarray, covariance: np.ndarray, radius: float) -> np.ndarray:
        """(condition, point, 2) ellipses."""
        variances, directions = np.linalg.eigh(self.axes.T @ covariance @ self.axes)
        half_axes = radius * directions * np.sqrt(variances.clip(0))[:, None]
        return self.project(mean)[:, None] + _CIRCLE @ half_axes.mT

    def dots(self, trials: Trials, scale: Scale, setting: Setting) -> np.ndarray:
        """A row for each trial that is drawn: its two coordinates, and its place along `scale`."""
        places, y = trials.in_frame(scale, setting)
        shown = marks.sample_of(len(y), MAX_DOTS)
        return np.column_stack([self.project(y[shown]), places[shown]])


def _square_window(points: np.ndarray) -> dict[str, Any]:
    """The same range on both sides, so that the shapes are true."""
    x, y = (points.max(0) + points.min(0)) / 2
    half = 0.53 * np.ptp(points, axis=0).max()
    return {"xlim": (x - half, x + half), "ylim": (y - half, y + half)}


def _shade(scale: Scale) -> hv.Dimension:
    return scale.dimension.clone("shade", label=scale.dimension.label)


def _trial_dots(dots: np.ndarray, scale: Scale, dims: list) -> hv.Points:
    colours = _colours(scale)
    both = {"color": "shade", "cmap": colours["cmap"], "clim": colours["clim"], "alpha": 0.45}
    if "cnorm" in colours:
        both["cnorm"] = colours["cnorm"]
    points = hv.Points(dots, dims, _shade(scale))
    return marks.styled(points, {"size": 4, "line_alpha": 0}, {"s": 9, "linewidth": 0}, **both)


def _rings(outlines: np.ndarray, places: np.ndarray, scale: Scale, dims: list, window: dict[str, Any]) -> hv.Contours:
    paths = [
        {"pc1": outline[:, 0], "pc2": outline[:, 1], "shade": place}
        for outline, place in zip(outlines, places, strict=True)
    ]
    rings = hv.Contours(paths, dims, _shade(scale))
    matplotlib = {"linewidth": 1.5, "aspect": 1, **window}
    return marks.styled(rings, {"line_width": 2}, matplotlib, color="shade", show_legend=False, **_colours(scale))


def _held_out_layers(dots: np.ndarray, outlines: np.ndarray, dims: list) -> list:
    crosses = marks.styled(
        hv.Points(dots, dims, label="held-out trials"),
        {"size": 6, "marker": "x"},
        {"s": 22, "linewidth": 0, "marker": "X"},
        color=marks.INK,
        alpha=0.7,
    )
    dashed = marks.styled(
        hv.Path(list(outlines), dims, label="held-out conditions" if len(outlines) else ""),
        {"line_dash": "dashed", "line_width": 2},
        {"linestyle": "dashed", "linewidth": 1.5},
        color=marks.INK,
        show_legend=True,
    )
    return [crosses, dashed]


def _legend_below(overlay: hv.Overlay) -> hv.Overlay:
    """At the side it would cover the colour bar."""
    bokeh = {"legend_position": "bottom", "legend_opts": {"spacing": 20}}
    matplotlib = {"legend_opts": {"loc": "upper center", "bbox_to_anchor": (0.5, -0.12), "frameon": False, "ncols": 2}}
    return marks.styled(overlay, bokeh, matplotlib)


def _colours(scale: Scale) -> dict[str, Any]:
    levels = scale.levels
    if scale.categorical:
        cmap = list(CATEGORY_COLOURS[: len(levels)]) if len(levels) <= len(CATEGORY_COLOURS) else "turbo"
        return marks.colour_scale(scale.dimension, cmap, (-0.5, len(levels) - 0.5)) | {"cticks": ticks_at(levels)}
    if not scale.period:
        colours = marks.colour_scale(scale.dimension, "viridis", (float(levels[0]), float(levels[-1])))
        if scale.logarithmic:
            colours |= {"cnorm": "log", "cticks": scale.options()["xticks"]}
        return colours
    start = scale.start_of_turn(scale.period)
    ticks = scale.options().get("xticks") or [(float(level), text_of(level)) for level in levels[[0, -1]]]
    return marks.colour_scale(scale.dimension, _CYCLIC, (start, start + scale.period)) | {"cticks": ticks}
