"""Draw the pictures of concepts.md, from simulations and fits: ``python docs/concept_pictures.py``."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import multivariate_normal

import noisecorr as nc

FOLDER = Path(__file__).parent / "concepts"
BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#888888"
DIRECTIONS = np.arange(0, 360, 5)
DIRECTION_AXIS = {"xlabel": "direction (degrees)", "xticks": range(0, 361, 90)}
PAIR = {"neuron": 0, "neuron2": 1}


def simulated(trials: int) -> tuple[xr.DataArray, xr.Dataset]:
    return nc.simulate(neurons=30, conditions=24, trials=trials, truth_at={"direction": DIRECTIONS})


def panels(count: int, **options: object) -> tuple[Figure, np.ndarray]:
    return plt.subplots(1, count, figsize=(8, 2.9), layout="constrained", **options)


def ellipse(axes: Axes, mean: np.ndarray, covariance: np.ndarray, colour: str) -> None:
    """The contour at two standard deviations."""
    angle = np.linspace(0, 2 * np.pi, 100)
    outline = 2 * np.linalg.cholesky(covariance) @ [np.cos(angle), np.sin(angle)]
    axes.plot(*(mean[:, None] + outline), color=colour)


def estimated() -> Figure:
    responses, truth = simulated(trials=60)
    responses, truth = responses.sel(neuron=[0, 1]), truth.sel(neuron=[0, 1], neuron2=[0, 1])
    correlation = truth.noise_correlation.sel(PAIR)
    recorded = correlation.sel(direction=responses.direction)
    figure, (curve, *clouds) = panels(3)
    curve.plot(DIRECTIONS, correlation, color="black")
    curve.set(ylabel="noise correlation", ylim=(-1, 1), title="Neurons 0 and 1", **DIRECTION_AXIS)
    extremes = recorded.idxmax().item(), recorded.idxmin().item()
    for cloud, direction, colour in zip(clouds, extremes, (BLUE, ORANGE), strict=True):
        here = truth.sel(direction=direction)
        curve.plot(direction, correlation.sel(direction=direction), "o", color=colour)
        cloud.plot(*responses.sel(direction=direction).values, ".", color=colour, alpha=0.5)
        cloud.plot(*here.mean_response.values, "k+", markersize=12)
        ellipse(cloud, here.mean_response.values, here.covariance.values, colour)
        cloud.set(xlabel="response of neuron 0", ylabel="response of neuron 1", title=f"Trials at {direction:g}°")
    return figure


def sharing() -> Figure:
    responses, truth = simulated(trials=10)
    estimates = {
        "Each direction alone": (responses.wishart.baseline("empirical"), "o"),
        "All directions pooled": (responses.wishart.baseline("grand"), "-"),
        "Neighbours share trials": (responses.wishart.fit().wishart.predict(direction=DIRECTIONS), "-"),
    }
    figure, row = panels(3, sharey=True)
    for axes, (title, (estimate, style)) in zip(row, estimates.items(), strict=True):
        axes.plot(DIRECTIONS, truth.noise_correlation.sel(PAIR), "k--", label="truth")
        axes.plot(estimate.direction, estimate.noise_correlation.sel(PAIR), style, color=BLUE, ms=4, label="estimate")
        axes.set(title=title, ylim=(-1, 1), **DIRECTION_AXIS)
    row[0].set(ylabel="noise correlation")
    row[1].legend(frameon=False)
    return figure


def factor() -> Figure:
    loadings = np.array([1.0, 0.9, 0.7, 0.5, 0.1, 0.0, -0.5, -0.8])
    shared, private = np.outer(loadings, loadings), np.diag([0.4, 0.5, 0.3, 0.6, 0.8, 0.5, 0.7, 0.4])
    figure, (bars, *images) = panels(4)
    bars.barh(range(len(loadings)), loadings, color=GREY)
    bars.set(title="One factor's loadings", ylabel="neuron", ylim=(7.5, -0.5), box_aspect=1)
    matrices = {"Shared noise": shared, "+ private noise": private, "= covariance": shared + private}
    for axes, (title, matrix) in zip(images, matrices.items(), strict=True):
        image = axes.imshow(matrix, cmap="RdBu_r", vmin=-1.4, vmax=1.4)
        axes.set(title=title, xlabel="neuron", xticks=range(0, 8, 2))
    figure.colorbar(image, ax=images, shrink=0.7)
    figure.set_figheight(2.3)
    return figure


def bandwidth() -> Figure:
    rng, directions = np.random.default_rng(0), np.arange(0, 361, 2)
    distance = np.sin(np.pi * (directions[:, None] - directions) / 360)
    figure, row = panels(3, sharey=True)
    for axes, value in zip(row, (0.05, 1, 20), strict=True):
        curves = rng.multivariate_normal(np.zeros(len(directions)), np.exp(-(distance**2) / value), 3)
        for curve, colour in zip(curves, (BLUE, ORANGE, GREY), strict=True):
            axes.plot(directions, curve, color=colour)
        axes.set(title=f"Bandwidth λ = {value}", **DIRECTION_AXIS)
    row[0].set(ylabel="a loading, or a mean")
    return figure


def nat() -> Figure:
    correlated = np.array([[1, 0.8], [0.8, 1]])
    trials = np.random.default_rng(0).multivariate_normal([0, 0], correlated, 200)
    models = {"Ignores the correlation": np.eye(2), "Knows the correlation": correlated}
    figure, row = panels(2, sharex=True, sharey=True)
    for axes, (title, covariance) in zip(row, models.items(), strict=True):
        score = multivariate_normal(cov=covariance).logpdf(trials).mean()
        axes.plot(*trials.T, ".", color=GREY, markersize=4)
        ellipse(axes, np.zeros(2), covariance, BLUE)
        axes.set(title=f"{title}\n{score:.2f} nats a trial", xlabel="response of neuron 0", aspect=1)
    row[0].set(ylabel="response of neuron 1")
    figure.set_figwidth(5.5)
    return figure


def interval() -> Figure:
    figure, row = panels(2, sharey=True)
    for axes, trials in zip(row, (5, 40), strict=True):
        responses, truth = simulated(trials)
        fit = responses.wishart.fit()
        asked = {"direction": DIRECTIONS, "neurons": [0, 1], "quantities": "noise_correlation"}
        band = fit.wishart.predict(**asked, interval=0.9).sel(PAIR)
        draws = fit.wishart.predict(**asked, draws=6).noise_correlation.sel(PAIR).transpose("direction", "draw")
        bounds = band.noise_correlation_lower, band.noise_correlation_upper
        axes.fill_between(DIRECTIONS, *bounds, color=BLUE, alpha=0.2, linewidth=0, label="90% interval")
        axes.plot(DIRECTIONS, draws, color=BLUE, linewidth=0.6)[0].set_label("draws")
        axes.plot(DIRECTIONS, truth.noise_correlation.sel(PAIR), "k--", label="truth")
        axes.set(title=f"{trials} trials of each direction", ylim=(-1, 1), **DIRECTION_AXIS)
    row[0].set(ylabel="noise correlation")
    row[1].legend(frameon=False)
    return figure


if __name__ == "__main__":
    plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "font.size": 9})
    FOLDER.mkdir(exist_ok=True)
    for draw in (estimated, sharing, factor, bandwidth, nat, interval):
        draw().savefig(FOLDER / f"{draw.__name__}.png", dpi=120)
