"""Plots of the answers that papers quote."""

import holoviews as hv
import numpy as np
import pytest
import xarray as xr
from made_up_results import DEGREES, DIRECTIONS, made_up_result
from plot_contents import layers, options, shown

import noisecorr as nc

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
R_SC = "mean_noise_correlation"
COORDS = {"direction": ("direction", DIRECTIONS, DEGREES), "time": ("time", [0.1, 0.2, 0.3], {"within_trial": 1})}


def answer(name, dims, coords, **attrs):
    """Distinct values, with bounds 0.1 below and 0.2 above."""
    result = xr.Dataset(coords=coords, attrs={"interval": 0.9, **attrs})
    shape = [result.sizes[dim] for dim in dims]
    values = np.random.default_rng(0).uniform(-1, 1, shape)
    return result.assign(
        {name: (dims, values), f"{name}_lower": (dims, values - 0.1), f"{name}_upper": (dims, values + 0.2)}
    )


def drawn(allowance=0.0):
    """Errors of s.d. 1 that are independent between the four directions, so that their mean has an s.d. of a half."""
    errors = np.random.default_rng(0).normal(size=(4, 3, 4000))
    result = xr.Dataset({R_SC: (("direction", "time", "draw"), errors + np.c_[[1, 2, 3]])}, COORDS, {"interval": 0.9})
    lower, upper = result[R_SC].quantile([0.05, 0.95], "draw").drop_vars("quantile")
    return result.assign({f"{R_SC}_lower": lower - allowance, f"{R_SC}_upper": upper})


def grouped(count, name=R_SC, **attrs):
    names = [f"area {i}" for i in range(count)]
    coords = {"group": names, "group2": names, "group_size": ("group", np.arange(count) + 2)}
    return answer(name, ("group", "group2") if name == R_SC else ("group",), coords, groups="area", **attrs)


def distances(count):
    return answer("discriminability", ("image", "image2"), dict.fromkeys(("image", "image2"), range(count)))


def modes():
    coords = {"mode": [0, 1], "wrt": ["direction"]}
    return answer("mode_variance", ("mode",), coords).merge(answer("mode_information", ("mode", "wrt"), coords))


def sources():
    shares = answer("population_variance_share", ("source",), {"source": ["drift", "$x$", "shared", "private"]})
    return shares.merge(answer("population_drift", ("trial_time",), {"trial_time": [0.0, 1, 2]}))


def rows_of(plot):
    """Each row's name, with its estimate and bounds."""
    (dots,), (bars,) = layers(plot, hv.Scatter), layers(plot, hv.Segments)
    names = dict(options(plot)["yticks"])
    return {names[y]: (x, low, high) for (x, y), (low, _, high, _) in zip(dots.array(), bars.array(), strict=True)}


def ends(result, name, **where):
    return tuple(result[name + end].isel(where).item() for end in ("", "_lower", "_upper"))


@pytest.mark.parametrize("listed", [False, True])
def test_an_average_has_the_band_of_averaged_draws_and_keeps_the_allowance(listed):
    result = drawn(allowance=0.3)
    if listed:  # as conditions that form no grid are
        result = result.stack(condition=["direction", "time"], create_index=False)
    plot = nc.plot.curve(result, average="direction")
    time, lower, upper = layers(plot, hv.Area)[0].array().T
    assert time.tolist() == [0.1, 0.2, 0.3]
    np.testing.assert_allclose(layers(plot, hv.Curve)[0].array()[:, 1], [1, 2, 3], atol=0.05)
    np.testing.assert_allclose([lower + 0.3, upper], np.add.outer([-1.645 / 2, 1.645 / 2], [1, 2, 3]), atol=0.05)
    assert options(plot)["title"] == "mean over direction, 90% intervals"


def test_bounds_are_never_averaged():
    result = answer(R_SC, ("direction", "time"), COORDS)
    with pytest.warns(nc.NoisecorrWarning, match="draws=200"):
        plot = nc.plot.curve(result, average=True)
    assert not layers(plot, hv.Area)
    assert options(plot)["title"] == "mean over direction"
    np.testing.assert_allclose(layers(plot, hv.Curve)[0].array()[:, 1], result[R_SC].mean("direction"))
    frame = nc.plot.curve(result)[90]
    np.testing.assert_allclose(layers(frame, hv.Area)[0].array()[:, 1], result[f"{R_SC}_lower"].sel(direction=90))


def test_results_are_labelled_by_what_they_are_given():
    whole = answer(R_SC, ("time",), {"time": COORDS["time"]})
    left = (whole / 2).assign_attrs(interval=0.9, given="drift")
    plot = nc.plot.curve([whole, left])
    for label, result in ("all noise", whole), ("given drift", left):
        np.testing.assert_allclose(layers(plot, hv.Curve, label)[0].array()[:, 1], result[R_SC])
    assert "given" not in options(plot)["title"]
    assert "given drift" in options(nc.plot.curve(left))["title"]
    assert "given drift" in options(nc.plot.correlation(made_up_result().assign_attrs(given="drift"))[0])["title"]


def test_the_information_of_counts_is_called_linear():
    result = made_up_result()
    result["fisher_information"].attrs["comment"] = "It is a lower bound on the full information."
    assert (
        layers(nc.plot.curve(result, "fisher_information"), hv.Curve)[0].vdims[0].label == "linear Fisher information"
    )


def test_fano_factors_of_the_population_and_of_each_neuron(responses):
    values = (("direction", "neuron"), np.tile([1, 2, np.nan], (4, 1)))
    result = xr.Dataset({"fano_factor": values}, {"direction": COORDS["direction"], "neuron": [3, 5, 7]})
    assert set(layers(nc.plot.curve(result), hv.Curve)[0].array()[:, 1]) == {2}
    dots = layers(nc.plot.tuning(result, responses, neurons=3, quantity="fano_factor"), hv.Scatter)[0].array()
    counts = responses.sel(neuron=3)
    np.testing.assert_allclose(dots[:, 1], counts.var("trial", ddof=1) / counts.mean("trial"))


def test_an_infinite_bound_reaches_the_top_of_the_plot():
    result = abs(answer("fano_factor", ("time", "neuron"), {"time": COORDS["time"], "neuron": [1]}))
    result["fano_factor_upper"][1] = np.inf
    population = result.isel(neuron=0).rename({name: name.replace("fano_factor", R_SC) for name in result})
    for plot in nc.plot.tuning(result, quantity="fano_factor"), nc.plot.curve(population):
        assert layers(plot, hv.Area)[0].array()[1, 2] == options(plot)["ylim"][1]


def test_few_groups_get_a_named_row_for_each_pairing():
    result = grouped(3)
    rows = rows_of(nc.plot.groups(result))
    assert len(rows) == 6
    assert rows["within area 1"] == ends(result, R_SC, group=1, group2=1)
    assert rows["area 0 with area 2"] == ends(result, R_SC, group=0, group2=2)
    assert list(rows_of(nc.plot.groups(result.sel(group="area 2")))) == ["within area 2"]
    each = grouped(3, "participation_ratio")
    assert rows_of(nc.plot.groups(each))["area 2"] == ends(each, "participation_ratio", group=2)


def test_many_groups_get_a_matrix_and_every_interval():
    result = grouped(13)
    matrix, rows = nc.plot.groups(result)
    np.testing.assert_allclose(shown(matrix), result[R_SC])
    np.testing.assert_allclose(layers(rows, hv.Scatter, "within")[0].array()[:, 0], np.diag(result[R_SC]))
    bars = np.concatenate([each.array() for each in layers(rows, hv.Segments)])
    np.testing.assert_allclose(bars[np.argsort(bars[:, 1]), 0], result[f"{R_SC}_lower"].values.ravel())


def test_groups_of_information_get_a_widget_with_their_names():
    result = made_up_result().expand_dims(group=["LM", "V1"]).assign_coords(group_size=("group", [5, 5]))
    assert nc.plot.fisher(result.assign_attrs(groups="area")).keys() == ["LM", "V1"]


def test_a_contrast_shows_zero_whatever_its_shape():
    about = {"contrast": "state: a minus b"}
    one = answer(R_SC, (), {}, **about)
    plot = nc.plot.contrast(one)
    assert list(rows_of(plot).values()) == [ends(one, R_SC)]
    assert options(plot)["xlim"][0] < 0 < one[f"{R_SC}_lower"]
    assert "state: a minus b" in options(plot)["title"]
    assert len(rows_of(nc.plot.contrast(grouped(2, **about)))) == 3
    course = nc.plot.contrast(answer(R_SC, ("time",), {"time": COORDS["time"]}, **about))
    assert layers(course, hv.Area)[0].vdims[0].label == "difference in mean noise correlation"
    each = answer("variance", ("neuron",), {"neuron": [4, 5, 6]}, **about)
    np.testing.assert_allclose(
        layers(nc.plot.contrast(each), hv.Scatter)[0].dimension_values(1), sorted(each["variance"].values)
    )


def test_discriminability_modes_and_sources_show_their_own_numbers():
    few, many = distances(3), distances(119)
    assert rows_of(nc.plot.discriminability(few))["1 from 2"] == ends(few, "discriminability", image=1, image2=2)
    np.testing.assert_allclose(shown(nc.plot.discriminability(many)), many["discriminability"])
    for panel, name in zip(nc.plot.modes(modes()), ("mode_variance", "mode_information"), strict=True):
        np.testing.assert_allclose(layers(panel, hv.Scatter)[0].array()[:, 1], modes()[name].squeeze())
    drift, shares = nc.plot.sources(sources())
    np.testing.assert_allclose(layers(drift, hv.Area)[0].array()[:, 2], sources()["population_drift_upper"])
    assert rows_of(shares)["shared noise"] == ends(sources(), "population_variance_share", source=2)
    assert not layers(nc.plot.sources(sources().assign(population_drift=("trial_time", np.zeros(3)))), hv.Curve)


@pytest.mark.parametrize("backend", ["bokeh", "matplotlib"])
def test_they_draw(backend, tmp_path, caplog):
    plots = [
        nc.plot.curve([drawn(), drawn().assign_attrs(given=r"$\oops$")], average=True),
        nc.plot.groups(grouped(6)),
        nc.plot.contrast(answer(R_SC, (), {}, contrast="state: a minus b")),
        nc.plot.discriminability(distances(3)[["discriminability"]]),
        nc.plot.modes(modes()),
        nc.plot.sources(sources()),
    ]
    path = tmp_path / ("figure.html" if backend == "bokeh" else "figure.svg")
    hv.save(hv.Layout(plots), path, backend=backend)
    assert "private noise" in path.read_text(encoding="utf-8")
    assert not [record for record in caplog.records if record.levelname in ("WARNING", "ERROR")]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nc.plot.curve(drawn(), average="speed"), "must be one of 'direction'"),
        (lambda: nc.plot.curve(drawn()[[R_SC]], average=True), r"interval=0.9, draws=200"),
        (lambda: nc.plot.curve(drawn().isel(draw=slice(5))), "100 draws or more"),
        (lambda: nc.plot.curve(drawn().rename({R_SC: "shared_dimensions"})), "leave draws= out"),
        (lambda: nc.plot.curve([drawn(), drawn().isel(time=[0, 1])]), "same conditions"),
        (lambda: nc.plot.curve([drawn().sel(direction=0), drawn().sel(direction=90)]), "same conditions"),
        (lambda: nc.plot.curve(drawn()[R_SC]), "whole result"),
        (lambda: nc.plot.groups(drawn()), "no groups"),
        (lambda: nc.plot.contrast(drawn()), "not a difference"),
        (lambda: nc.plot.fisher(made_up_result().assign_attrs(contrast="a minus b")), "nc.plot.contrast"),
        (lambda: nc.plot.sources(drawn()), r"sources\(\)"),
        (lambda: nc.plot.discriminability(distances(3).isel(image2=[0])), "same values"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
