"""What the report leads with, for every kind of fit."""

import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from running_fit import running

import noisecorr as nc
from noisecorr.reports.answers import with_interval
from noisecorr.results import progress

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::noisecorr.NoisecorrWarning")]


def words(fit, folder, **options):
    return nc.report(fit, folder / "report.html", **options).read_text(encoding="utf-8").partition("<script>")[0]


def row(html, name):
    return re.findall(r'<td class="number">(.*?)</td>', re.search(f"<tr><th>{name}.*?</tr>", html)[0])


@pytest.mark.parametrize(
    ("values", "text"),
    [
        ((0.12345, 0.1011, 0.1522), "0.123 (0.101 to 0.152)"),
        ((1234.5, 900.2, 1700.9), "1,234 (900 to 1,701)"),
        ((-0.0001, -0.02, 0.02), "0.000 (-0.020 to 0.020)"),
        ((1.84e-7, 9.9e-8, 7.2e-7), "1.8e-07 (9.9e-08 to 7.2e-07)"),
        ((0.04567,), "0.046"),
        ((np.nan, np.nan, np.nan), "none"),
    ],
)
def test_numbers_end_where_their_interval_does(values, text):
    assert with_interval(*np.array(values)) == text


def test_the_answers_come_first_in_all_and_given_behaviour(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    html = words(running(), tmp_path, progress=False)
    assert capsys.readouterr().err == ""
    assert re.findall("<h2>(.*?)</h2>", html)[:8] == [
        "Answers",
        "By area",
        "Warnings",
        "Correlations by area",
        "Where the variance comes from",
        "Correlations before and after",
        "Discriminability of image",
        "What was loaded",
    ]
    assert "<th>Given speed</th>" in html
    whole, left = (float(cell.split()[0]) for cell in row(html, "Mean noise correlation"))
    assert (whole, left) == pytest.approx((0.5, 0), abs=0.07)
    assert len(row(html, "Discriminability of image")) == 2
    assert row(html, "z") == ["1", "none", "none"]
    assert "The model included speed as a covariate." in html


def test_a_map_fit_of_time_bins_counts_trials_and_shows_progress(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    y = np.random.default_rng(0).normal(size=(30, 2, 3))
    responses = nc.from_trials(y, {"side": ["left", "right"] * 15}, time=[0.1, 0.2, 0.3])
    fit = responses.wishart.fit(inference="map", drift=False, progress=False)
    html = words(fit, tmp_path)
    assert "Reporting" in capsys.readouterr().err
    assert "30, each cut into 3 time bins; 15 at each condition and time" in html
    assert "2 neurons on 30 trials" in html
    assert "(" not in row(html, "Mean noise correlation")[0]
    assert "2 neurons in 90 time bins" in fit.drop_vars("responses").wishart.methods()


def test_a_fit_of_the_first_format_without_its_responses(tmp_path):
    fit = xr.load_dataset(Path(__file__).parents[1] / "data" / "format1-default-fit.nc").drop_vars("responses")
    html = words(fit, tmp_path, progress=False)
    assert " to " in row(html, "Linear Fisher information")[0]
    assert "dots" not in html


@pytest.mark.parametrize(("options", "message"), [({"groups": "layer"}, "'area'"), ({"given": "pupil"}, "'speed'")])
def test_a_wrong_name_gets_the_right_ones(options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        words(running(), tmp_path, **options)
    assert not list(tmp_path.iterdir())
