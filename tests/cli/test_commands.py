"""The demo, describe and fit commands."""

import re
import shlex
from importlib.metadata import version

import numpy as np
import pytest
import xarray as xr
from commands import SIZE, run, simulated, skip_reports, snapshot, write_experiment, write_recording
from dandi_server import DandiServer
from nwb_files import save, spiking_file

import noisecorr as nc
from noisecorr.batches.outputs import FILES
from noisecorr.batches.sources import load_source
from noisecorr.cli import commands as cli
from noisecorr.cli import demo, flags

pytestmark = pytest.mark.slow


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    """Run a command in this process."""
    monkeypatch.chdir(tmp_path)
    skip_reports(monkeypatch)

    def call(text):
        try:
            status = cli.main(shlex.split(text))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return call


def test_the_demo_beats_pooling_keeps_its_programs_and_runs_twice(tmp_path, command, monkeypatch):
    first = run("demo", cwd=tmp_path, HOME=str(tmp_path / "cache"), XDG_CACHE_HOME=str(tmp_path / "cache"))
    assert (first.returncode, first.stderr) == (0, "")
    errors = {name: (float(a), float(b)) for name, a, b in re.findall(r"  (\w+) .*?([\d.]+) +([\d.]+)\n", first.stdout)}
    assert np.less(errors["Wishart"], errors["pooled"]).all()

    out = tmp_path / "noisecorr-demo"
    assert {path.name for path in out.glob("[!.]*")} == {"recording.nwb", *FILES}
    np.testing.assert_allclose(xr.load_dataset(out / "fit.nc")["responses"], nc.simulate()[0])
    results, truth = xr.load_dataset(out / "results.nc"), nc.simulate()[1]
    miss = (results["noise_correlation"] - truth["noise_correlation"]).values
    assert np.sqrt((miss**2).sum() / (24 * 30 * 29)) == pytest.approx(errors["Wishart"][1], abs=0.002)

    assert any((tmp_path / "cache").rglob("*-cache"))

    smaller = dict(zip(("NEURONS", "CONDITIONS", "TRIALS"), SIZE, strict=True))
    for name, value in smaller.items():
        monkeypatch.setattr(demo, name, value)
    assert command("demo")[0] == 0
    np.testing.assert_allclose(xr.load_dataset(out / "fit.nc")["responses"], simulated())


def test_fit_writes_three_files_and_then_protects_them(tmp_path, command):
    table = simulated().stack(row=["direction", "trial"]).sortby("trial_time").to_pandas().T.add_prefix("cell")
    table.droplevel("trial").assign(cell9=0).to_csv(tmp_path / "counts.csv")
    status, printed, warnings = command("fit counts.csv --condition direction:360 --out out")
    assert status == 0
    assert "Fitted 4 neurons on 30 trials of 3 conditions." in printed
    assert warnings.count("Warning: Left out of the fit, with no variance: neurons cell9.\n") == 1
    assert all(line.startswith("Warning: ") for line in warnings.splitlines())
    fit = xr.load_dataset(tmp_path / "out/fit.nc")
    np.testing.assert_allclose(fit["responses"], simulated())
    assert fit["direction"].attrs["period"] == 360
    assert {path.name for path in (tmp_path / "out").glob("[!.]*")} == set(FILES)

    before = snapshot(tmp_path)
    status, _, error = command("fit counts.csv --condition direction:360 --seed 1 --out out")
    assert status == 1
    assert "already holds fit.nc, results.nc, report.html" in error
    assert command("demo --out out")[0] == 1
    assert snapshot(tmp_path) == before


def test_questions_get_the_answers_that_python_gives_and_results_keep_their_meaning(tmp_path, command):
    write_experiment(tmp_path / "a.nwb")
    plain = "fit a.nwb --condition direction:360 --condition state --covariate running_speed --drift false --out out"
    status, printed, _ = command(f"{plain} --given running_speed --groups area --contrast state=unattended,attended")
    assert status == 0
    saved = {path.stem: xr.load_dataset(path) for path in (tmp_path / "out").glob("*.nc")}
    fit, state, given = saved["fit"].wishart, ("unattended", "attended"), "running_speed"
    assert saved["fit"].attrs["arguments"] == '{"drift": false}'
    for name, known in {"results": None, "results_given": given}.items():
        expected = fit.predict(quantities="noise_correlation", given=known, progress=False)
        np.testing.assert_allclose(saved[name]["noise_correlation"], expected["noise_correlation"])
    assert saved["results_given"].keys() == saved["results"].keys()
    xr.testing.assert_allclose(saved["sources"], fit.sources(progress=False))
    difference = fit.contrast("mean_noise_correlation", state=state, groups="area", given=given, progress=False)
    for end in ("", "_lower", "_probability"):
        found = saved["contrast"][f"group_noise_correlation{end}"].sel(noise="left")
        np.testing.assert_allclose(found, difference[f"mean_noise_correlation{end}"])
    share = fit.contrast("linear_fisher_information", state=state, relative=True, progress=False)
    found = saved["contrast"]["relative_information_upper"].sel(noise="all")
    np.testing.assert_allclose(found, share["linear_fisher_information_upper"])
    assert "Relative change in information about direction: " in printed
    left = saved["contrast"]["mean_noise_correlation"].sel(noise="left").item()
    assert left == pytest.approx(1.44 / 2.44 - 0.01, abs=0.2)
    assert f"Mean noise correlation, given running_speed: {left:.3g} (" in printed

    assert "already holds" in command(plain)[2]
    (tmp_path / "out/notes.nc").write_text("mine")
    assert command(f"{plain} --overwrite")[0] == 0
    assert {path.name for path in (tmp_path / "out").glob("[!.]*")} == {*FILES, "notes.nc"}
    (tmp_path / "out/contrast.nc").write_text("mine")
    assert command(f"{plain} --overwrite")[0] == 0
    assert (tmp_path / "out/contrast.nc").read_text() == "mine"


@pytest.mark.parametrize(
    ("text", "expected_status", "message"),
    [
        ("fit gone.nwb --condition speed --out out", 1, "no file gone.nwb. NWB files in that folder: a.nwb"),
        ("fit a.nwb --condition sped --out out", 1, "speed"),
        ("fit a.nwb --out out", 1, "noisecorr describe a.nwb"),
        ("fit a.nwb --condition speed", 2, "required: --out"),
        ("fit a.nwb --condition speed --out a.nwb", 1, "a.nwb is not a folder"),
        ("fit gone.nwb --condition speed --out taken", 1, "already holds report.html"),
        ("fit a.nwb --condition speed --window 1 0 --out out", 1, "window"),
        ("fit a.nwb --condition speed --window 0 x --out out", 2, "invalid float"),
        ("fit a.nwb --condition speed:0 --out out", 1, "period"),
        ("fit a.nwb --condition speed --condition speed --out out", 1, "twice"),
        ("fit a.nwb --condition speed --transform sqr --out out", 1, "transform must be one of"),
        ("fit a.nwb --condition speed --neurons V1 --out out", 1, "--neurons takes ids"),
        ("fit a.nwb --condition speed --neurons 1 --neurons snr=2: --out out", 1, "NAME=VALUE"),
        ("fit a.nwb --condition speed --kernel speed=2 --out out", 1, "AXIS.kind"),
        ("fit a.nwb --condition speed --sheet one --out out", 1, "takes no sheet"),
        ("fit a.csv --condition speed --window 0 1 --out out", 1, "is a table, so it takes no window"),
        ("fit a.nwb --condition speed --drift 0 --out out", 1, "drift must be"),
        ("fit gone.nwb --condition speed --given pupil --out out", 1, "must first be loaded with --covariate."),
        ("fit a.nwb --condition speed --given drift --drift false --out out", 1, "--drift false turns that off"),
        ("fit a.nwb --condition speed --groups aera --out out", 1, "--groups names 'aera', and these neurons"),
        ("fit a.nwb --condition speed --contrast speed=10 --out out", 1, "--contrast needs two values"),
        ("fit gone.nwb --condition speed --contrast sped=1,2 --out out", 1, "the conditions are 'speed'"),
        ("fit a.nwb --condition speed --contrast speed=10,10.0 --out out", 1, "two different values"),
        ("fit a.nwb --condition speed --contrast speed=10,80 --out out", 1, "recorded only from 10 to 40"),
        ("fit a.nwb --condition speed --categorical speed --contrast speed=10,15 --out out", 1, "only at 10"),
        ("describe a.csv", 1, "noisecorr fit a.csv"),
        ("describe taken/report.html", 1, "not an NWB file"),
        ("batch lab.toml", 1, "no config file lab.toml"),
        ("batch a.nwb", 1, "not UTF-8 text"),
        ("fti", 2, "invalid choice"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(command, tmp_path, text, expected_status, message):
    save(spiking_file(), tmp_path / "a.nwb")
    (tmp_path / "a.csv").write_text("speed,a\n1,2\n")
    (tmp_path / "taken").mkdir()
    (tmp_path / "taken/report.html").write_text("mine")
    before = snapshot(tmp_path)
    status, printed, error = command(text)
    assert status == expected_status
    assert (printed, error.count("\n")) == ("", 1)
    assert error.startswith("Error: ")
    assert message in error
    assert snapshot(tmp_path) == before
    assert not (tmp_path / "out").exists()


def test_an_unexpected_error_has_a_traceback_only_on_request(command, monkeypatch):
    monkeypatch.setattr(cli, "describe", lambda *args, **kwargs: {}["odd"])
    assert command("describe a.nwb") == (1, "", "Error: Unexpected KeyError: 'odd'\n")
    with pytest.raises(KeyError):
        command("describe a.nwb --debug")


def test_version(command):
    assert command("--version") == (0, f"noisecorr {version('noisecorr')}\n", "")


def suggested_load(command, source):
    status, printed, _ = command(f"describe {source}")
    assert status == 0
    words = shlex.split(printed.splitlines()[-1])
    load, _ = flags.settings_from(cli._parser().parse_args(words[1:]))
    return load_source(words[2], load, progress=False)


@pytest.mark.parametrize("name", ["reach_chewie", "v1_2p_park", "hd_peyrache", "human_mtl_zheng"])
def test_the_command_that_describe_suggests_loads_what_its_call_does(command, recordings, name):
    path = recordings / f"{name}.nwb"
    expected = nc.load_nwb(path, **nc.describe(path).arguments)
    xr.testing.assert_identical(suggested_load(command, path).assign_attrs(call=""), expected.assign_attrs(call=""))


@pytest.mark.parametrize("flag", [{"group": ["", "noise", "", ""]}, {"good": ["true", "false", "true", "true"]}])
def test_the_suggested_command_leaves_out_what_is_marked_as_bad(command, tmp_path, flag):
    path = save(spiking_file(units=flag), tmp_path / "a.nwb")
    assert suggested_load(command, path).neuron.values.tolist() == [0, 2, 3]


def test_a_dandi_source_is_described_and_loaded(command, tmp_path):
    with DandiServer() as server:
        server.add("000021", "sub-1/a b.nwb", write_recording(tmp_path / "a.nwb"), version="draft")
        responses = suggested_load(command, f"'DANDI:000021/draft/*b.nwb' --api-url {server.api_url}")
    assert responses.attrs["source"] == "DANDI:000021/draft/sub-1/a b.nwb"
    np.testing.assert_allclose(responses, simulated())
