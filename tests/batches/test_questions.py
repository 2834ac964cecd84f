"""A batch's questions, from its config to its summary and its page."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from commands import read_summary, skip_reports, write_experiment
from simulated import binned

import noisecorr as nc
from noisecorr.accessor import ResponsesAccessor
from noisecorr.batches import batch, outputs, worker
from noisecorr.batches.config import read_config
from noisecorr.batches.plan import plan
from noisecorr.batches.questions import Questions
from noisecorr.reports import embedding

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::noisecorr.NoisecorrWarning")]
LOAD = {"conditions": ["direction", "state"], "periods": {"direction": 360}, "covariates": ["running_speed"]}
ASKED = {"given": "running_speed", "groups": "area", "contrast": {"state": ("unattended", "attended")}}
R = "mean_noise_correlation"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """A batch without a cluster, and the list of the fits that it made."""
    fits, real = [], ResponsesAccessor.fit
    skip_reports(monkeypatch)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(embedding, "document", lambda plot: None)  # test_page.py looks at the plots
    monkeypatch.setattr(ResponsesAccessor, "fit", lambda *given, **options: fits.append(1) or real(*given, **options))
    monkeypatch.setattr(worker, "release_memory", lambda: None)
    monkeypatch.setattr(batch, "run_jobs", lambda jobs, *_: ((job, worker.run_job(job, 0)) for job in jobs))

    def call(**keys):
        fits.clear()
        keys = {"sources": "*.nwb", "out": "out", "load": LOAD, "fit": {"drift": False}, "progress": False} | keys
        return nc.batch(**keys).set_index("source"), len(fits)

    return call


def test_the_summary_holds_the_answers_and_says_what_a_recording_lacks(run, tmp_path):
    write_experiment(tmp_path / "a.nwb")
    write_experiment(tmp_path / "b.nwb", areas=("V1", "MT"), states=("attended", "asleep"))
    with pytest.warns(nc.NoisecorrWarning, match="1 of 2 sources could not answer"):
        summary, _ = run(**ASKED)
    a, b = summary.loc["a.nwb"], summary.loc["b.nwb"]
    fit = xr.load_dataset(tmp_path / "out" / a["folder"] / "fit.nc").wishart
    left = fit.predict(quantities=R, groups="area", given="running_speed", progress=False)[R]
    assert a[f"given_{R}[V1 & V4]"] == pytest.approx(left.sel(group="V1", group2="V4").mean())
    difference = fit.contrast(R, state=("unattended", "attended"), progress=False)
    for end in ("", "_lower", "_upper", "_probability"):
        assert a[f"contrast_{R}{end}"] == pytest.approx(difference[R + end].item())
    assert a[f"given_{R}_upper"] < a[f"{R}_lower"] < a[R] < a[f"{R}_upper"]
    assert (a["unanswered"], a["contrast"]) == ("", "state: unattended minus attended")

    assert (b["status"], b["group_sizes"]) == ("done", "MT: 3, V1: 3")
    assert "state 'unattended', and that was recorded only at asleep, attended" in b["unanswered"]
    assert b[[f"contrast_{R}", f"{R}[V4 & V4]"]].isna().all()
    assert b[[f"given_{R}", f"{R}[V1 & V1]"]].notna().all()
    assert float(read_summary(tmp_path / "out")["a.nwb"][f"contrast_{R}_lower"]) == a[f"contrast_{R}_lower"]
    page = (tmp_path / "out/index.html").read_text(encoding="utf-8")
    assert re.search("Correlation within V4</figcaption>.*<small>No value for 2.</small>", page)


def test_new_questions_need_no_new_fit_and_old_answers_do_not_stay(run, tmp_path):
    write_experiment(tmp_path / "a.nwb")
    asked = {"given": "running_speed", "contrast": ASKED["contrast"]}
    first, _ = run(**asked)
    folder = tmp_path / "out" / first["folder"].item()
    again, fits = run(**asked)
    assert (again["skipped"].item(), fits) == (True, 0)
    pd.testing.assert_frame_equal(again.drop(columns="skipped"), first.drop(columns="skipped"), check_like=True)

    (folder / "contrast.nc").unlink()
    assert not run(**asked)[0]["skipped"].item()
    flipped, fits = run(contrast={"state": ("attended", "unattended")})
    assert (flipped["skipped"].item(), fits) == (False, 0)
    assert flipped[f"contrast_{R}"].item() == pytest.approx(-first[f"contrast_{R}"].item())
    assert f"given_{R}" not in flipped
    assert {path.name for path in folder.glob("[!.]*")} == {*outputs.FILES, "answers.nc", "contrast.nc"}
    assert run(fit={"drift": False, "seed": 1})[1] == 1


def test_a_folder_of_the_first_release_is_skipped_until_it_is_asked_a_question(run, tmp_path, request):
    write_experiment(tmp_path / "a.nwb")
    config = read_config(None, {"sources": "a.nwb", "out": "out", "load": LOAD, "fit": {"drift": False}})
    (job,), _ = plan(config, overwrite=False)
    old_fit = request.config.rootpath / "tests/data/format1-default-fit.nc"
    writers = dict.fromkeys(outputs.FILES, lambda path: shutil.copy(old_fit, path))
    job.folder.write(writers, {"neurons": 6, "converged": True, R: 0.25, "warnings": []})
    summary, fits = run()
    assert (summary["skipped"].item(), summary[R].item(), fits) == (True, 0.25, 0)
    assert "run with --overwrite" in (tmp_path / "out/index.html").read_text(encoding="utf-8")
    assert run(groups="area")[1] == 1


def test_bins_count_as_neither_trials_nor_conditions():
    fit = xr.Dataset({"responses": binned(4)})
    assert outputs._counts(fit) == {"trials": 60, "conditions": 3, "time_bins": 4}


def test_a_covariate_that_one_recording_lacks_is_not_quietly_left_out():
    asked = Questions.of(["drift", "pupil"])
    asked.check_settings([{"load": {"covariates": ["pupil"]}, "fit": {}}, {"load": {}, "fit": {}}])
    responses = binned(2)
    assert asked.answerable(responses, {}) == (asked, [])
    mostly_missing = responses.assign_coords(pupil=responses.pupil.where(responses.pupil < 9))
    for lacking in (responses.drop_vars("pupil"), mostly_missing):
        possible, (reason,) = asked.answerable(lacking, {})
        assert (possible.given, "'pupil'" in reason) == ([], True)


def test_the_values_of_a_contrast_are_read_as_its_axis_holds_them():
    conditions = {"image": ["01", "1"] * 6, "lit": [True] * 6 + [False] * 6, "size": [1, 2, 4] * 4}
    responses = nc.from_trials(np.random.default_rng(0).normal(size=(12, 2)), conditions)
    asked = Questions.of(contrast={"image": ["01", "1"], "lit": "true", "size": "3"})
    with pytest.warns(nc.NoisecorrWarning, match="No trial has size 3"):
        assert asked.answerable(responses, {})[0].contrast == {"image": ["01", "1"], "lit": 1, "size": 3}


def test_saved_responses_join_a_study_that_is_pooled_by_animal(run, tmp_path):
    responses = nc.load_nwb(write_experiment(tmp_path / "a.nwb"), **LOAD).assign_coords(x=("neuron", range(6)))
    for name in "ab":
        responses.assign_attrs(animal="m").to_netcdf(tmp_path / f"{name}.nc")
    asked = {"sources": "*.nc", "load": {}, "trend": ["x", "y"], **ASKED}
    summary, _ = run(**asked)
    fit = xr.load_dataset(tmp_path / "out" / summary["folder"]["a.nc"] / "fit.nc").wishart
    assert summary["contrast_slope_x"]["a.nc"] == pytest.approx(fit.trend("x", **ASKED["contrast"])["slope"].item())
    for name in ("answers.nc", "contrast.nc", "trend.nc"):  # so that `pool` counts animals
        assert xr.load_dataset(tmp_path / "out" / summary["folder"]["a.nc"] / name).attrs["animal"] == "m"
    assert "no coordinate 'y'" in summary["unanswered"]["a.nc"]
    assert "about m alone" in (tmp_path / "out/index.html").read_text(encoding="utf-8")
    summary, fits = run(**asked, animals={"b*.nc": "n"})
    assert (list(summary["animal"]), fits) == (["m", "n"], 0)
