"""Configs, and the jobs that they give. Nothing here is fitted."""

import inspect
import os

import numpy as np
import pytest
from commands import simulated, write_recording
from dandi_server import PUBLISHED, SIGNATURE, DandiServer, closed_port_url

import noisecorr as nc
from noisecorr.accessor import ResponsesAccessor
from noisecorr.batches.config import read_config
from noisecorr.batches.folder import Folder
from noisecorr.batches.plan import plan
from noisecorr.batches.sources import Source, keywords, load_source
from noisecorr.cli import main
from noisecorr.files import reserved

HEAD = 'sources = ["data/**/*.nwb"]\nout = "results"\n'


@pytest.fixture
def lab(tmp_path):
    for name in ("m1/session.nwb", "m2/session.nwb", "m2/day [2].nwb"):
        (path := tmp_path / "lab [x]" / "data" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(name)
    return tmp_path / "lab [x]"


def planned(lab, text=HEAD, encoding="utf-8", **given):
    (lab / "lab.toml").write_text(text, encoding=encoding)
    jobs, missing = plan(read_config(lab / "lab.toml", given), overwrite=False)
    return {job.name: job for job in jobs}, missing


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_paths_start_from_the_config_and_namesakes_get_their_own_folders(lab, encoding):
    jobs, missing = planned(lab, encoding=encoding)
    assert list(jobs) == ["data/m1/session.nwb", "data/m2/day [2].nwb", "data/m2/session.nwb"]
    assert not missing
    folders = {job.folder.path for job in jobs.values()}
    assert {folder.parent for folder in folders} == {lab / "results"}
    assert sorted(folder.name.rpartition("-")[0] for folder in folders) == ["day_2", "session", "session"]


def test_a_file_named_twice_is_one_job_and_a_pattern_with_no_match_fails_alone(lab):
    (lab / "link.nwb").symlink_to(lab / "data/m2/day [2].nwb")
    jobs, missing = planned(lab, sources=["data/m2/day [2].nwb", "data/m1/../m2/d*", "link.nwb", "dta/*.nwb"])
    assert list(jobs) == ["data/m2/day [2].nwb"]
    assert list(missing) == ["dta/*.nwb"]


def test_the_summary_is_not_taken_for_a_source(lab):
    (lab / "results").mkdir()
    for name in ("results/summary.csv", "data/summary.csv"):
        (lab / name).touch()
    assert list(planned(lab, sources="**/*.csv")[0]) == ["data/summary.csv"]


def test_neither_another_source_nor_moving_the_project_changes_a_job(lab):
    before = planned(lab, sources="data/m1/*")[0]["data/m1/session.nwb"].folder
    after = planned(lab.rename(lab.with_name("moved")))[0]["data/m1/session.nwb"].folder
    assert (after.path.name, after.fingerprint) == (before.path.name, before.fingerprint)


def test_per_source_settings_replace_and_remove_shared_ones(lab):
    jobs, _ = planned(
        lab,
        HEAD
        + """
        load = {window = [0, 1], align = "go", neurons = {area = "V1", snr = {min = 2}}}
        fit = {transform = "sqrt"}
        [per_source."data/m2/*"]
        load = {window = [0, 2], neurons = false}
        [per_source."data/*/session.nwb"]
        load = {window = [0, 3]}
        fit = {seed = 0}
        """,
    )
    neurons = {"area": "V1", "snr": slice(2, None)}
    assert [job.settings["load"] for job in jobs.values()] == [
        {"window": [0, 3], "align": "go", "neurons": neurons},
        {"window": [0, 2], "align": "go"},
        {"window": [0, 3], "align": "go"},
    ]
    assert jobs["data/m1/session.nwb"].settings["fit"] == {"transform": "sqrt", "seed": 0}


@pytest.mark.parametrize("function", [nc.load_nwb, nc.load_dandi, nc.load_table, ResponsesAccessor.fit])
def test_no_setting_is_on_by_default_since_false_in_a_config_could_not_turn_it_off(function):
    parameters = inspect.signature(function).parameters
    switches = [name for name in keywords(function) if "bool" in parameters[name].annotation.split(" | ")]
    assert [name for name in switches if parameters[name].default is not False] == []


def test_false_turns_drift_off_and_auto_is_its_default(lab):
    default = planned(lab)[0]
    jobs, _ = planned(lab, HEAD + "fit = {drift = false}\n[per_source.'data/m1/*'.fit]\ndrift = 'auto'")
    assert [job.settings["fit"] for job in jobs.values()] == [{}, {"drift": False}, {"drift": False}]
    assert [job.folder == default[name].folder for name, job in jobs.items()] == [True, False, False]


def test_the_fingerprint_follows_source_and_settings_and_nothing_else(lab):
    def fingerprint(**given):
        return planned(lab, **given)[0]["data/m1/session.nwb"].folder.fingerprint

    load = {"window": [0, 1], "neurons": [1, 2]}
    first = fingerprint(load=load)
    same = {"neurons": np.array([1, 2]), "window": (0.0, 1.0), "cache": "elsewhere"}
    assert fingerprint(load=same, fit={"device": "cpu"}) == first
    others = [
        fingerprint(load=load | {"window": [0, 1.5]}),
        fingerprint(load=load, fit={"seed": 1}),
        fingerprint(load=load, per_source={"data/m1/*": {"fit": {"rank": 1}}}),
        *(fingerprint(load=load | {"neurons": {"snr": wanted}}) for wanted in (slice(1, 2), slice(1, 3), 1, "1.0")),
        *(fingerprint(load=load | {"neurons": [2**60 + n]}) for n in (0, 1)),
        *(fingerprint(load=load | {"trials": len}) for _ in range(2)),
    ]
    os.utime(lab / "data/m1/session.nwb", ns=(1, 1))
    others.append(fingerprint(load=load))
    assert len({first, *others}) == len(others) + 1


def test_dandi_patterns_give_a_job_for_each_asset(lab):
    with DandiServer() as server:
        for path in ("sub-1/a.nwb", "sub-2/a.nwb", "sub-2/movie.mp4"):
            server.add("000021", path, b"first")
        given = {
            "sources": ["DANDI:000021/*.nwb", "DANDI:000022/*.nwb"],
            "load": {"api_url": server.api_url},
            "per_source": {"dandi:21/SUB-2/*": {"fit": {"seed": 2}}, "DANDI:000022/*": {"fit": {"seed": 3}}},
        }
        jobs, missing = planned(lab, **given)
        renumbered = server.add("000021", "sub-1/a.nwb", b"first")  # as when its metadata is edited
        server.add("000021", "sub-2/a.nwb", b"second")
        later, _ = planned(lab, **given)
    assert list(jobs) == [f"DANDI:000021/{PUBLISHED}/sub-{n}/a.nwb" for n in (1, 2)]
    assert "no Dandiset 000022" in missing["DANDI:000022/*.nwb"]
    assert [job.settings["fit"] for job in jobs.values()] == [{}, {"seed": 2}]
    assert len({job.folder.path for job in jobs.values()}) == 2
    assert [later[name].folder.fingerprint == job.folder.fingerprint for name, job in jobs.items()] == [True, False]
    name, job = next(iter(later.items()))  # an earlier release knew the asset by its id
    earlier = Folder(job.folder.path, Source(name, [name, renumbered.id]).fingerprint({}, {}))
    earlier.write({"fit.nc": lambda path: path.write_text("earlier")})
    assert job.folder.holds(["fit.nc"])


def test_a_worker_uses_the_clients_dandi_server_whatever_its_own_environment(lab, monkeypatch):
    with DandiServer() as server:
        server.add("000021", "a.nwb", write_recording(lab / "a.nwb"))
        monkeypatch.setenv("DANDI_INSTANCE", server.api_url)
        load = {"conditions": ["direction"], "periods": {"direction": 360}}
        (job,) = planned(lab, sources="DANDI:000021/*.nwb", load=load)[0].values()
        monkeypatch.setenv("DANDI_INSTANCE", closed_port_url())
        np.testing.assert_allclose(load_source(job.location, job.settings["load"], progress=False), simulated())


def test_urls_are_named_without_their_credentials(lab):
    with DandiServer() as server:
        url = server.blob_url(server.add("000021", "a.nwb", b"first"))
        jobs, missing = planned(lab, sources=[url, f"{closed_port_url()}/b.nwb?key={SIGNATURE}"])
    assert list(jobs) == [url.partition("?")[0]]
    assert len(missing) == 1
    assert SIGNATURE not in f"{missing} {[job.folder for job in jobs.values()]}"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "source = 1", "unknown key 'source'. Did you mean 'sources'"),
        (HEAD + "[load]\nwindwo = [0, 1]", r"\[load\] has an unknown key 'windwo'. Did you mean 'window'"),
        (HEAD + "[load]\ntransform = 'sqrt'", r"It belongs in \[fit\]"),
        ("[fit]\n" + HEAD, "It belongs above the first table"),
        (HEAD + "[per_source.'data/m1/*']\nwindow = [0, 1]", r"It belongs in \[load\]"),
        (HEAD + "[per_source.'data/m1/*'.fit]\nrnak = 1", "Did you mean 'rank'"),
        (HEAD + "[per_source.'m1/*'.fit]\nrank = 1", "matches none of the sources"),
        (HEAD + "[per_source.'data/m1/*'.load]\nversion = 'draft'", r"only in \[load\]"),
        (HEAD + "[[per_source]]\nmatch = 'a'", "maps patterns to settings"),
        (HEAD + "[load]\nneurons = {snr = {minimum = 2}}", "unknown key 'minimum'"),
        (HEAD + "[load]\nneurons = {snr = {min = 'two'}}", "must be numbers"),
        (HEAD + "[fit]\ntransform = 'sqr'", "transform must be one of"),
        (HEAD + "[fit]\ndrift = 'slow'", "drift must be"),
        (HEAD + "[fit]\ngroups = 'area'", "It belongs above the first table"),
        (HEAD + "groups = ['area']", "name of one label"),
        (HEAD + "given = 3", "must list names"),
        (HEAD + "given = 'runing'\nload = {covariates = ['a/running']}", "'runing', and can name only 'drift', 'runn"),
        (HEAD + "given = 'drift'\nfit = {drift = false}", "needs a fit that looks for drift"),
        (HEAD + "contrast = {state = 'a'}", "two values of one axis"),
        (HEAD + "contrast = {state = ['a', 'b'], size = [1, 2]}", "two values of one axis"),
        (HEAD + "contrast = {state = ['a', 'a']}", "two different values"),
        (HEAD + "contrast = {stat = ['a', 'b']}\nload = {conditions = ['state']}", "the conditions are 'state'"),
        (HEAD + "load = 3", "must be a table"),
        ('out = "results"', "needs sources"),
        ('sources = [1]\nout = "results"', "needs sources"),
        ('sources = "data/*"', "needs out"),
        ('sources = "dta/*"\nout = "results"', "No file matches 'dta/"),
        ('sources = "data/m1/*"\nout = "lab.toml"', "is not a folder"),
        ('sources = ["C:\\data"]', "not valid TOML.*single quotes"),
    ],
)
def test_a_faulty_config_is_refused_before_anything_is_written(lab, text, message):
    (lab / "lab.toml").write_text(text)
    with pytest.raises((ValueError, OSError), match=message):
        nc.batch(lab / "lab.toml")
    assert not (lab / "results").exists()


def test_a_second_run_into_a_folder_is_refused_before_any_work(lab, capsys):
    with reserved(lab / "results"):
        with pytest.raises(FileExistsError, match="Another run"):
            nc.batch(sources=lab / "data/m1/session.nwb", out=lab / "results")
        assert main(["fit", str(lab / "data/m1/session.nwb"), "--condition", "x", "--out", str(lab / "results")]) == 1
    assert "Another run" in capsys.readouterr().err
