import os
import re

import numpy as np
import pytest
from commands import fitted_cross

import noisecorr as nc
from noisecorr.fitting.saved_format import open_fit
from noisecorr.reports import page
from noisecorr.results import overview

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::noisecorr.NoisecorrWarning")]
MARKUP = r"</script><script>window.ran=1</script><img src=x> $$\oops$$ \(x\) {{ 7*7 }} {0}"
AXIS = "angle<b>$$x$${0}"


@pytest.fixture(scope="module")
def fit():
    rng, angle = np.random.default_rng(0), np.tile(np.arange(0, 360, 45), 12)
    turn = np.deg2rad(angle)[:, None] - np.arange(4)
    y = 3 * np.cos(turn) + rng.normal(size=(96, 4)) + 2 * np.sin(turn) * rng.normal(size=(96, 1))
    y[:, 3] = 0
    responses = nc.from_trials(
        y, {AXIS: angle}, periods={AXIS: 360}, neurons=["a", MARKUP, "c", f"silent {MARKUP}"], units=MARKUP
    )
    responses = responses.assign_coords(area=("neuron", [MARKUP, "V1", "V1", "V1"])).assign_attrs(source=MARKUP)
    return responses.wishart.fit(seed=3, progress=False)


@pytest.fixture(scope="module")
def standard(fit):
    return overview.overview(open_fit(fit))


@pytest.fixture(scope="module")
def written(fit, standard, tmp_path_factory):
    return nc.report(fit, tmp_path_factory.mktemp("report") / "report.html", result=standard)


def test_the_report_works_offline_in_a_browser(browser, written, standard):
    tab, problems, requests = browser.new_page(offline=True), [], []
    tab.on("console", lambda message: message.type in ("error", "warning") and problems.append(message.text))
    tab.on("pageerror", lambda error: problems.append(error))
    tab.on("request", lambda request: request.url.startswith(("blob:", "data:")) or requests.append(request.url))
    tab.goto(written.as_uri())
    tab.wait_for_function("() => document.body.dataset.drawn && Bokeh.documents.every((d) => d.is_idle)")

    colours = """(canvases) => Math.max(...canvases.map((canvas) => {
        const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d")
        copy.drawImage(canvas, 0, 0)
        const bytes = copy.getImageData(0, 0, canvas.width, canvas.height).data
        return bytes.filter((blue, i) => i % 4 == 2 && Math.abs(blue - bytes[i - 2]) > 50).length
    }))"""
    for name in ("groups", "correlation", "signal", "fisher", "tuning", "variance", "ellipses", "convergence"):
        assert tab.locator(f"#{name} canvas").evaluate_all(colours) > 20, f"{name} has no coloured pixels"

    matrix = """() => Array.from([...Bokeh.documents.flatMap((d) => [...d.all_models])]
        .find((model) => model.type == "ColumnDataSource" && model.get_column("image")).get_column("image")[0])"""
    expected = standard.noise_correlation.transpose(AXIS, ...).where(~np.eye(3, dtype=bool)).values
    np.testing.assert_allclose(np.reshape(tab.evaluate(matrix), (3, 3)), expected[0], atol=1e-3)
    before = tab.evaluate(f"String(({matrix})())")
    tab.locator("#correlation .noUi-handle").press("ArrowRight")
    tab.wait_for_function(f"(before) => String(({matrix})()) != before", arg=before)
    np.testing.assert_allclose(np.reshape(tab.evaluate(matrix), (3, 3)), expected[1], atol=1e-3)
    assert np.nanmax(np.abs(expected[1] - expected[0])) > 0.01

    titles = "Bokeh.documents.flatMap((d) => [...d.all_models]).filter((m) => m.type == 'Title').map((m) => m.text)"
    assert any(title.endswith("= 45 degrees") for title in tab.evaluate(titles))
    middle = """() => {
        const {frame} = Bokeh.index.query_one((view) => view.frame && view.model.toolbar.tools.some((t) => t.tooltips))
        return {x: frame.x_scale.compute(2), y: frame.y_scale.compute(1)}
    }"""
    tab.locator("#correlation .bk-events").hover(position=tab.evaluate(middle))
    tooltip = tab.locator(".bk-tooltip-content").inner_text()
    assert f"{MARKUP} and c" in tooltip
    assert float(tooltip.split()[-1]) == pytest.approx(expected[1, 1, 2], abs=2e-3)

    text = tab.inner_text("body")
    assert f"On fitting, 1 neuron (no variance): silent {MARKUP}." in text
    assert f"Left out of the fit, with no variance: neurons silent {MARKUP}." in text
    assert "fit = responses.wishart.fit(seed=3)" in text
    assert "The scale is" in text
    assert tab.locator("#correlation .bk-slider-title").inner_text().replace("\u2060", "").startswith(AXIS)
    assert tab.evaluate("window.ran") is None
    assert tab.locator("img, b").count() == 0
    assert problems == []
    assert requests == [written.as_uri()]


def test_markup_from_the_user_never_reaches_the_page_as_markup(written):
    html = written.read_text(encoding="utf-8")
    assert "<script>window.ran" not in html
    assert "<img src=x>" not in html
    assert "{{ 7*7 }}" in html


def test_a_failed_write_keeps_the_old_report(fit, tmp_path, monkeypatch):
    def fill_disk(opened, path, result, **options):
        path.write_text("half")
        raise OSError(28, os.strerror(28))

    (tmp_path / "report.html").write_text("old")
    monkeypatch.setattr(page, "write_page", fill_disk)
    with pytest.raises(OSError, match="Cannot write the report"):
        nc.report(fit, tmp_path / "report.html")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_an_unconverged_fit_of_part_of_a_grid_with_a_condition_called_area(tmp_path):
    with pytest.warns(nc.NoisecorrWarning, match="did not converge") as caught:
        path = nc.report(fitted_cross().assign_attrs(converged=0), tmp_path / "report.html")
    assert len(caught) == 1
    html = path.read_text(encoding="utf-8")
    assert "The fit has not converged, so do not rely on it." in html
    assert "<th>Neurons fitted</th><td>4</td>" in html
    assert "Not every combination of area, y was recorded" in html
    assert re.findall(r'"categories": (\["0: .*?\])', html) == ['["0: -1, 0", "1: 0, -1", "2: 0, 1", "3: 1, 0"]']


def test_bad_arguments_are_refused_before_anything_is_written(fit, standard, tmp_path):
    with pytest.raises(ValueError, match="one HTML file"):
        nc.report(fit, tmp_path / "fit.nc")
    with pytest.raises(FileNotFoundError, match="no folder"):
        nc.report(fit, tmp_path / "missing" / "report.html")
    with pytest.raises(ValueError, match="needs a whole fit"):
        nc.report(standard, tmp_path / "report.html")
    assert not list(tmp_path.iterdir())


def test_the_report_draws_a_log_axis_that_starts_at_zero(browser, tmp_path):
    rng, contrast = np.random.default_rng(0), np.tile([0, *(100 / 2 ** np.arange(7))], 12)[:, None]
    y = 10 * contrast / (contrast + np.array([5, 10, 30])) + rng.normal(size=(96, 3))
    fit = nc.from_trials(y, {"contrast": contrast[:, 0]}).wishart.fit(progress=False)
    assert fit.kernel_kind.item() == "log"
    tab, problems = browser.new_page(offline=True), []
    tab.on("console", lambda message: message.type in ("error", "warning") and problems.append(message.text))
    tab.on("pageerror", lambda error: problems.append(error))
    tab.goto(nc.report(fit, tmp_path / "report.html").as_uri())
    tab.wait_for_function("() => document.body.dataset.drawn && Bokeh.documents.every((d) => d.is_idle)")
    ends = tab.evaluate("""() => [...Bokeh.index.query((view) => view.frame && view.model.below)]
        .filter((view) => view.model.below[0].axis_label == "contrast")
        .map(({frame}) => [0, 100].map((x) => (frame.x_scale.compute(x) - frame.bbox.left) / frame.bbox.width))""")
    np.testing.assert_allclose(ends, [[0, 1]] * 7, atol=0.05)  # information, then three means and three variances
    assert problems == []
