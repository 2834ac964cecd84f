import subprocess
import sys

import holoviews as hv
import numpy as np
import pytest
import xarray as xr
from made_up_results import DEGREES, DIRECTIONS, made_up_result
from matplotlib.colors import to_hex
from matplotlib.text import Text

import noisecorr as nc

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SPEEDS = (np.array([1.0, 2, 4]), {"units": "Hz"})


@pytest.fixture(scope="module")
def result():
    return made_up_result().assign_coords(area=("neuron", ["V1", "LM", "V1"]))


@pytest.fixture(scope="module")
def two_axes():
    return made_up_result(direction=(DIRECTIONS, DEGREES), speed=SPEEDS)


@pytest.fixture(scope="module")
def responses():
    y = np.random.default_rng(1).poisson(9, (24, 3))
    return nc.from_trials(y, {"direction": np.tile(DIRECTIONS, 6)}, periods={"direction": 360}, neurons=[3, 5, 7])


def layers(plot, kind, label=None):
    return [layer for layer in plot.traverse(specs=[kind]) if type(layer) is kind and label in (None, layer.label)]


def options(plot, backend="bokeh"):
    return plot.opts.get(backend=backend).kwargs


def shown(plot):
    return layers(plot, hv.Image)[0].dimension_values(2, flat=False)


def test_importing_the_package_leaves_holoviews_alone():
    code = (
        "import sys, noisecorr; assert 'plot' in dir(noisecorr); assert not {'holoviews', 'bokeh'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_each_frame_holds_its_conditions_matrix_on_a_scale_centred_on_zero(result):
    plot = nc.plot.correlation(result)
    assert plot.kdims[0].pprint_label == "direction (degrees)"
    for direction in DIRECTIONS:
        expected = result.noise_correlation.sel(direction=direction).where(~np.eye(3, dtype=bool))
        np.testing.assert_array_equal(shown(plot[direction]), expected)
    low, high = options(plot[90])["clim"]
    assert low == -high < 0
    assert options(plot[90])["title"] == "direction = 90 degrees"
    assert options(plot[90])["xticks"] == [(0, "7"), (1, "3"), (2, "5")]


def test_neurons_are_ordered_by_area_or_by_preferred_condition(result):
    by_area = nc.plot.covariance(result.sel(direction=0), order="area")
    np.testing.assert_array_equal(
        shown(by_area), result.covariance.sel(direction=0, neuron=[3, 7, 5], neuron2=[3, 7, 5])
    )
    assert options(by_area)["yticks"] == [(0, "LM"), (1.5, "V1")]
    peaks = result.assign(mean_response=(("direction", "neuron"), np.eye(4)[:, [2, 3, 0]]))
    backwards = peaks.isel(direction=slice(None, None, -1))
    assert [text for _, text in options(nc.plot.covariance(backwards, order="preferred")[0])["xticks"]] == [
        "5",
        "7",
        "3",
    ]


def test_selecting_neurons_on_one_side_selects_both(result):
    plot = nc.plot.covariance(result.sel(direction=0, neuron=[5, 7]).transpose("neuron2", ...))
    np.testing.assert_array_equal(shown(plot), result.covariance.sel(direction=0, neuron=[5, 7], neuron2=[5, 7]))


def test_conditions_off_a_grid_share_one_widget(two_axes):
    scattered = two_axes.isel(
        direction=xr.DataArray([0, 1, 1], dims="condition"), speed=xr.DataArray([2, 0, 1], dims="condition")
    )
    plot = nc.plot.covariance(scattered)
    assert len(plot.kdims) == 1
    np.testing.assert_array_equal(shown(plot["0: 0, 4"]), two_axes.covariance.sel(direction=0, speed=4))


def test_fisher_closes_the_circle_and_draws_each_kind_with_its_band(result):
    plot, around = nc.plot.fisher(result.isel(direction=[2, 0, 3, 1])), [0, 1, 2, 3, 0]
    for kind, band, name in zip(
        ("full", "linear", "shuffled"), layers(plot, hv.Area), ("", "linear_", "shuffled_"), strict=True
    ):
        (curve,), expected = layers(plot, hv.Curve, kind), result[f"{name}fisher_information"].values[around, 0]
        np.testing.assert_array_equal(curve.array(), np.column_stack([[0, 90, 180, 270, 360], expected]))
        np.testing.assert_allclose(band.array()[:, 1:], expected[:, None] + [-0.1, 0.2])
    axes = hv.render(plot, backend="matplotlib").axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("direction (degrees)", "Fisher information (1/degrees²)")
    assert [to_hex(band.get_facecolor()[0]) for band in axes.collections] == [to_hex(c.get_color()) for c in axes.lines]


def test_part_of_a_circle_stays_open(result):
    assert len(layers(nc.plot.fisher(result.isel(direction=[0, 1, 2])), hv.Curve)[0]) == 3


def test_information_from_counts_is_not_called_full(result):
    counts = result.copy(deep=True)
    counts.fisher_information.attrs["comment"] = "a lower bound on the full information"
    assert [curve.label for curve in layers(nc.plot.fisher(counts), hv.Curve)] == ["linear", "shuffled"]


def test_two_axes_give_maps_or_curves_behind_a_widget(two_axes):
    maps = layers(nc.plot.fisher(two_axes), hv.QuadMesh)
    assert [mesh.vdims[0].unit for mesh in maps] == ["1/degrees²", "1/Hz²"]
    np.testing.assert_array_equal(
        maps[1].dimension_values(2, flat=False), two_axes.fisher_information.sel(wrt="speed").T
    )
    curve = layers(nc.plot.fisher(two_axes, wrt="speed")[90], hv.Curve)[0]
    np.testing.assert_array_equal(curve.dimension_values(1), two_axes.fisher_information.sel(wrt="speed", direction=90))


def test_data_are_matched_by_id_and_transformed_as_the_fit_was(result, responses):
    roots, on_roots = np.sqrt(responses), result.assign_attrs(transform="sqrt")
    for plot, label, expected in [
        (nc.plot.tuning(on_roots, responses, neurons=7), "sample mean", roots.sel(neuron=7).mean("trial")),
        (
            nc.plot.tuning(on_roots, responses, neurons=7, quantity="variance"),
            "sample variance",
            roots.sel(neuron=7).var("trial", ddof=1),
        ),
        (
            nc.plot.pair(on_roots, 7, 3, responses),
            "sample correlation",
            xr.corr(roots.sel(neuron=7), roots.sel(neuron=3), "trial"),
        ),
    ]:
        np.testing.assert_allclose(layers(plot, hv.Scatter, label)[0].array(), np.column_stack([DIRECTIONS, expected]))
    expected = result.noise_correlation.sel(neuron=7, neuron2=3)
    np.testing.assert_array_equal(layers(plot, hv.Curve)[0].dimension_values(1)[:4], expected)


def test_a_frame_shows_only_its_own_trials(two_axes):
    direction, speed = (np.tile(values.ravel(), 3) for values in np.meshgrid(DIRECTIONS, SPEEDS[0]))
    responses = nc.from_trials(
        speed[:, None], {"direction": direction, "speed": speed}, periods={"direction": 360}, neurons=[3]
    )
    for plot in (
        nc.plot.tuning(two_axes, responses, neurons=3)[2],
        nc.plot.tuning(two_axes.sel(speed=2, neuron=3), responses),
    ):
        assert layers(plot, hv.Scatter, "trials")[0].dimension_values(1).tolist() == [2] * 12


def test_the_slope_across_a_bin_is_not_counted_as_variance(result):
    rng = np.random.default_rng(0)
    direction = rng.uniform(0, 360, 4000)
    y = 10 * direction + rng.normal(size=4000)
    responses = nc.from_trials(y[:, None], {"direction": direction}, periods={"direction": 360}, neurons=[3])
    plot = nc.plot.tuning(result, responses, neurons=3, quantity="variance")
    np.testing.assert_allclose(layers(plot, hv.Scatter)[0].dimension_values(1), np.ones(24), rtol=0.4)


def test_noise_against_signal_has_one_dot_for_each_pair(result):
    mean, noise = result.mean_response.values, result.noise_correlation.mean("direction").values
    expected = [(np.corrcoef(mean[:, i], mean[:, j])[0, 1], noise[i, j]) for i, j in [(0, 1), (0, 2), (1, 2)]]
    drawn = layers(nc.plot.noise_vs_signal(result), hv.Scatter)[0].array()
    np.testing.assert_allclose(sorted(drawn.tolist()), sorted(expected))


def test_ellipses_lie_at_their_radius_and_unseen_conditions_are_dashed(result, responses):
    plot = nc.plot.ellipses(
        result, responses.drop_sel(direction=[90]), held_out=responses.isel(direction=[0, 1]), radius=2
    )
    centred = (result.mean_response - result.mean_response.mean("direction")).values
    plane = np.linalg.svd(centred)[2][:2].T
    plane *= np.sign(plane[np.abs(plane).argmax(0), [0, 1]])
    rings = [ring.array()[:, :2] for ring in layers(plot, hv.Contours)[0].split()]
    for ring, mean, covariance in zip(rings, centred, result.covariance.values, strict=True):
        offsets = ring - mean @ plane
        np.testing.assert_allclose(
            (offsets @ np.linalg.inv(plane.T @ covariance @ plane) * offsets).sum(1), 4, rtol=1e-5
        )
    (dashed,) = layers(plot, hv.Path)[0].split()
    np.testing.assert_array_equal(dashed.array(), rings[1])
    assert [len(points) for points in layers(plot, hv.Points)] == [18, 12]
    colours = options(layers(plot, hv.Contours)[0])
    assert colours["cmap"][0] == colours["cmap"][-1]
    assert colours["clim"] == (0, 360)


def scores():
    variables = {"difference": ("model", [-np.inf, 0, -2.5]), "difference_standard_error": ("model", [np.nan, 0, 0.5])}
    return xr.Dataset(variables, {"model": ["empirical", "auto", "grand"]})


def decoded(true, guess, attrs):
    variables = {"decoded_x": ("trial", guess), "posterior": (("trial", "candidate"), np.ones((len(true), 1)))}
    return xr.Dataset(variables, {"x": ("trial", true, attrs)})


def scaling():
    curve = (("wrt", "population_size"), [[1.0, 1.8, 2.4]], {"units": "1/degrees²"})
    variables = {"linear_fisher_information": curve, "saturating_fit": (curve[0], [[1.0, 1.7, 2.5]])}
    return xr.Dataset(variables, {"wrt": ["direction"], "population_size": [1, 2, 3]})


def test_comparison_ranks_models_and_names_those_without_a_score():
    plot = nc.plot.comparison(scores())
    assert options(plot)["yticks"] == [(0, "empirical: no finite score"), (1, "grand: -2.50 ± 0.50"), (2, "auto: 0")]
    assert layers(plot, hv.Segments)[0].array().tolist() == [[-3, 1, -2, 1], [0, 2, 0, 2]]


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (-0.113, 0.0783, "-0.113 ± 0.078"),
        (-0.5, 0.0996, "-0.50 ± 0.10"),
        (-1234.56, 321.4, "-1,235 ± 321"),
        (-123.456, 0.02, "-123.456 ± 0.020"),
        (-0.001, 2.0, "0.0 ± 2.0"),
    ],
)
def test_a_score_and_its_error_end_at_the_same_decimal(value, error, text):
    one = xr.Dataset({"difference": ("model", [value]), "difference_standard_error": ("model", [error])})
    assert options(nc.plot.comparison(one.assign_coords(model=["a"])))["yticks"] == [(0, f"a: {text}")]


def test_confusion_has_true_conditions_in_rows_that_sum_to_one():
    plot = nc.plot.confusion(decoded(["a", "a", "a", "a", "b"], ["a", "b", "b", "c", "b"], {}))
    np.testing.assert_array_equal(shown(plot), [[0.25, 0.5, 0.25], [0, 1, 0], [np.nan] * 3])
    angles = np.arange(0.5, 360)
    np.testing.assert_array_equal(
        shown(nc.plot.confusion(decoded(angles, angles + 15, DEGREES))), np.roll(np.eye(24), 1, 1)
    )


def test_information_scaling_draws_the_estimate_and_its_fit():
    plot = nc.plot.information_scaling(scaling())
    assert layers(plot, hv.Scatter)[0].array().tolist() == [[1, 1], [2, 1.8], [3, 2.4]]
    assert layers(plot, hv.Curve)[0].dimension_values(1).tolist() == [1, 1.7, 2.5]


@pytest.mark.parametrize(("limit", "label"), [(9.0, "saturating fit"), (np.inf, "linear fit (no limit found)")])
def test_only_a_fit_with_a_limit_is_called_saturating(limit, label):
    plot = nc.plot.information_scaling(scaling().assign(information_limit=("wrt", [limit])))
    assert layers(plot, hv.Curve)[0].label == label


def test_plots_do_not_stretch_to_fill_a_notebook(result):
    for plot in nc.plot.comparison(scores()), nc.plot.ellipses(result), nc.plot.correlation(result)[0]:
        figure = hv.render(plot)
        assert (figure.frame_width, figure.width_policy, figure.height_policy) == (400, "min", "min")


def test_a_clone_keeps_the_size_ticks_and_legend_under_a_new_layer(result):
    plot = nc.plot.fisher(result)
    both = plot.clone(plot * hv.Curve([(0, 1), (360, 2)], label="truth"))
    figure = hv.render(both)
    assert (figure.frame_width, figure.xaxis.ticker.ticks) == (400, [0, 90, 180, 270, 360])
    assert [item.label.value for item in figure.right[0].items] == ["full", "linear", "shuffled", "truth"]
    assert options(both, "matplotlib") == options(plot, "matplotlib")


@pytest.mark.parametrize("backend", ["bokeh", "matplotlib"])
def test_plots_compose_and_draw(backend, result, two_axes, responses, tmp_path, caplog):
    plots = [
        nc.plot.correlation(result, order="area")[0],
        nc.plot.fisher(two_axes, wrt="speed", along=["direction", "speed"]),
        nc.plot.pair(result, 3, 5, responses) * hv.VLine(45),
        nc.plot.noise_vs_signal(result),
        nc.plot.ellipses(result, responses, held_out=responses),
        nc.plot.comparison(scores()),
        nc.plot.confusion(decoded([1, 2], [1, 1], {})),
        nc.plot.information_scaling(scaling()),
    ]
    path = tmp_path / ("figure.html" if backend == "bokeh" else "figure.svg")
    hv.save(hv.Layout(plots), path, backend=backend)
    assert "saturating fit" in path.read_text(encoding="utf-8")
    assert not [record for record in caplog.records if record.levelname in ("WARNING", "ERROR")]
    assert hv.Store.current_backend == "bokeh"


def test_dollars_and_braces_are_drawn_as_typed_in_matplotlib():
    text = r"$\nonsense{0}$"
    result = made_up_result([text, "b"], **{text: ([text, "plain"], {"categorical": 1})})
    result.mean_response.attrs["units"] = result.covariance.attrs["units"] = text
    plots = nc.plot.covariance(result.isel({text: 0})), nc.plot.tuning(result, neurons=text), nc.plot.ellipses(result)
    for plot in plots:
        figure = hv.render(plot, backend="matplotlib")
        figure.canvas.draw()  # TeX would fail here
        assert sum(r"\$\nonsense{0}\$" in label.get_text() for label in figure.findobj(Text)) >= 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r, y: nc.plot.correlation(y), "needs 'noise_correlation', and this is a DataArray"),
        (lambda r, y: nc.plot.fisher(r[["variance"]]), "holds variance"),
        (lambda r, y: nc.plot.fisher(r, wrt="speed"), "wrt must be one of 'direction'"),
        (lambda r, y: nc.plot.fisher(r.sel(direction=0)), "runs along a condition axis"),
        (lambda r, y: nc.plot.correlation(r, order="depth"), "'preferred', 'neuron', 'area'"),
        (
            lambda r, y: nc.plot.correlation(r.sel(direction=90), order="preferred"),
            r"correlation\(result, order='preferred'\)\[90.0\]",
        ),
        (lambda r, y: nc.plot.correlation(r, limit=-1), "positive"),
        (lambda r, y: nc.plot.correlation(r.isel(neuron=[0])), "two neurons"),
        (lambda r, y: nc.plot.tuning(r, neurons=[4]), "no neurons 4; the ids are 7, 3, 5"),
        (lambda r, y: nc.plot.tuning(r, y.isel(neuron=[0])), "The responses have no neurons 7"),
        (lambda r, y: nc.plot.tuning(r, y.rename(direction="angle")), "no axis direction"),
        (lambda r, y: nc.plot.pair(r, 3, 3), "two different"),
        (lambda r, y: nc.plot.ellipses(r, held_out=y), "training responses"),
        (lambda r, y: nc.plot.noise_vs_signal(r.isel(direction=[0, 1])), "3 conditions"),
        (lambda r, y: nc.plot.convergence(r), "Pass the fit"),
        (lambda r, y: nc.plot.covariance(made_up_result(x=(np.arange(1001.0), {}))), "1,001 frames"),
    ],
)
def test_bad_input_is_named(call, message, result, responses):
    with pytest.raises(ValueError, match=message):
        call(result, responses)
