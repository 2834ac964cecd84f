"""The plots on a batch's page."""

import holoviews as hv
import numpy as np
import pytest
from plot_contents import layers

from noisecorr.batches import page
from noisecorr.batches.questions import Questions
from noisecorr.batches.summary import Estimate
from noisecorr.reports import embedding

MARKUP = "</script><img src=x> $$x$$ @{value}"


def row(value, converged=True, names="r", given=(False,), upper=0.2):
    estimates = [
        Estimate(name=name, title=name, groups=[], given=each, contrast=False, numbers=numbers)
        for name in names
        for each in given
        for numbers in [{"": value, "_lower": value - 0.1, "_upper": value + upper}]
    ]
    fit = {"converged": converged, "likelihood": "gaussian", "transform": "none"}
    return {"source": MARKUP, "folder": f"a{value}", "status": "done", "estimates": estimates, **fit}


@pytest.fixture
def plots(monkeypatch):
    """Those that the page draws."""
    drawn = []
    monkeypatch.setattr(embedding, "document", drawn.append)
    return drawn


def test_each_recording_has_its_dot_and_bar_at_its_number(plots):
    rows = [row(-0.2), {"source": "b", "status": "failed"}, row(0.4, converged=False, given=(False, True))]
    html = page.Page(Questions(["drift"])).html(rows)
    (whole, left), (bars, _) = layers(plots[0], hv.Scatter), layers(plots[0], hv.ErrorBars)
    np.testing.assert_allclose(bars.array(), [[0.85, -0.2, 0.1, 0.2], [2.85, 0.4, 0.1, 0.2]])
    np.testing.assert_allclose(whole.array([0, 1]), bars.array([0, 1]))
    np.testing.assert_allclose(left.array([0, 1]), [[3.15, 0.4]])
    assert list(whole["fill"]) == ["#0072b2", "#ffffff"]
    assert "No orange value for 1." in html and "A hollow dot" in html


def test_an_infinite_bound_reaches_the_edge(plots):
    page.Page(Questions()).html([row(1.0, upper=np.inf)])
    (bars,) = layers(plots[0], hv.ErrorBars)
    assert 1 + bars["above"].item() == pytest.approx(plots[0].opts.get().kwargs["ylim"][1])


def test_slow_plots_lag_with_a_note_and_are_whole_at_the_end(plots, monkeypatch):
    monkeypatch.setattr(page, "MAX_DRAWING_SHARE", 1e-9)
    index, pending = page.Page(Questions()), {"source": "b", "status": "pending"}
    assert "do not yet show" not in index.html([row(0.1), pending, pending])
    assert "do not yet show the latest 1" in index.html([row(0.1), row(0.2), pending])
    assert "do not yet show" not in index.html([row(0.1), row(0.2), {"source": "b", "status": "failed"}])
    assert [len(layers(plot, hv.Scatter)[0]) for plot in plots] == [1, 2]


@pytest.mark.slow
def test_in_a_browser_a_dot_gives_its_numbers_and_opens_its_report(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "MAX_OPEN_FIGURES", 1)
    monkeypatch.setattr(page, "MAX_FIGURES", 2)
    html = page.Page(Questions()).html([row(0.1, names="rst"), row(0.4)])
    (tmp_path / "index.html").write_text(html, encoding="utf-8")
    (tmp_path / "a0.4").mkdir()
    (tmp_path / "a0.4/report.html").write_text("The second report")
    tab, problems = browser.new_page(offline=True), []
    tab.on("console", lambda message: message.type in ("error", "warning") and problems.append(message.text))
    tab.on("pageerror", lambda error: problems.append(error))
    tab.goto((tmp_path / "index.html").as_uri())
    assert "Another 1 are only in summary.csv." in tab.inner_text("body")
    tab.get_by_text("1 more").click()
    tab.wait_for_function("() => Bokeh.documents.length == 2 && Bokeh.documents.every((d) => d.is_idle)")

    place = tab.evaluate("""() => {
        const {frame} = Bokeh.index.query_one((view) => view.frame)
        return {x: frame.x_scale.compute(2), y: frame.y_scale.compute(0.4)}
    }""")
    plot = tab.locator(".bk-events").first
    plot.hover(position=place)
    assert f"2. {MARKUP}: 0.4 (0.3 to 0.6)" in tab.locator(".bk-tooltip-content").inner_text()
    assert (tab.locator("img").count(), problems) == (0, [])
    plot.click(position=place)
    tab.wait_for_url("**/a0.4/report.html")
