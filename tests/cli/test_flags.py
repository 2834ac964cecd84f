import math
import shlex

from noisecorr.batches.config import FIT_KEYS
from noisecorr.batches.sources import LOAD_KEYS
from noisecorr.cli import commands as cli
from noisecorr.cli import flags


def settings(text):
    return flags.settings_from(cli._parser().parse_args(shlex.split(text)))


def test_flags_become_the_python_arguments():
    load, fit = settings(
        "fit a.nwb --out o --condition angle=ori:pi --condition behavior/speed --condition a:b --window -0.2 0 "
        "--neurons area=VISp,1_2 --neurons snr=2: --neurons good=true --trials 3,4 --trials 7 --clock units=3e4 "
        "--kernel speed.kind=log --kernel speed.mean.lambda=2 --rank 3 --shared-rank auto --inverse"
    )
    assert load == {
        "conditions": {"angle": "ori", "speed": "behavior/speed", "a:b": "a:b"},
        "periods": {"angle": math.pi},
        "window": (-0.2, 0),
        "neurons": {"area": ["VISp", "1_2"], "snr": slice(2, None), "good": [True]},
        "trials": [3, 4, 7],
        "clocks": {"units": 30000},
    }
    kernels = {"speed": {"kind": "log", "mean": {"lambda": 2}}}
    assert fit == {"kernels": kernels, "rank": 3, "shared_rank": "auto", "inverse": True}
    assert settings("fit a.nwb --out o --preset even-chen-reaches") == ({"preset": "even-chen-reaches"}, {})


def test_neuropil_and_baseline_are_read_and_advised():
    load, _ = settings("fit a.nwb --out o --neuropil 0.7 --baseline -0.5 0")
    assert load == {"neuropil": 0.7, "baseline": (-0.5, 0)}
    assert "--neuropil 0.7 --baseline -0.5 0" in flags.fit_command("a.nwb", load)
    assert flags.in_flags("Pass neuropil=0.7, or neuropil=0.") == "Pass --neuropil 0.7, or --neuropil 0."


def test_every_argument_has_a_flag():
    names = vars(cli._parser().parse_args(["fit", "a.nwb", "--out", "o"]))
    assert {*LOAD_KEYS, *FIT_KEYS} - set(names) == {"periods", "version"}  # parts of --condition and of the source


def test_advice_is_given_in_flags():
    advice = "pass periods={'dir': 360}, use bin_size= or window=(-0.2, 0), or likelihood='student-t'. No a/table=3."
    expected = "pass --condition dir:360, use --bin-size or --window -0.2 0, or --likelihood 'student-t'. No a/table=3."
    assert flags.in_flags(advice) == expected


def test_a_switch_is_advised_and_read():
    assert flags.in_flags("If it is real, pass keep_silence=True.") == "If it is real, pass --keep-silence."
    assert settings("fit a.csv --out o --keep-silence") == ({"keep_silence": True}, {})


def test_advice_to_select_is_given_in_flags():
    advice = "Pass neurons={'cell type': ['a', 'b'], 'ok': True}. Not trials={'x': slice(0, 1)}."
    expected = "Pass --neurons 'cell type=a,b' --neurons ok=True. Not trials={'x': slice(0, 1)}."
    assert flags.in_flags(advice) == expected


def test_a_suggested_command_gives_back_its_arguments():
    arguments = {
        "conditions": {"angle": "stimulus angle", "image": "image"},
        "periods": {"angle": 2 * math.pi},
        "categorical": ["angle", "image"],
        "window": (0, 0.5),
        "neurons": {"quality": ["good", "mua"], "valid": [True]},
        "trials": {"stimulus angle": slice(0, None)},
        "clocks": {"units": 30000.0, "intervals/trials": 1000},
    }
    assert settings(flags.fit_command("my file.nwb", arguments).removeprefix("noisecorr")) == (arguments, {})


def test_suggestions_are_quoted_for_cmd_on_windows(monkeypatch):
    monkeypatch.setattr("sys.platform", "win32")
    command = flags.fit_command("C:\\my data\\", {"conditions": ["R&D", "a"], "neurons": {"x": ['5" %P%', "b"]}})
    assert command == (
        r'noisecorr fit "C:\my data\\" --condition "R&D" --condition a --neurons "x=5"" "^%"P"^%",b" --out results'
    )
    assert flags.in_flags("table='my trials' or transform='sqrt'") == '--table "my trials" or --transform sqrt'


def test_covariates_and_times_have_flags():
    load, _ = settings("fit a.nwb --out o --covariate run=behavior/speed --covariate pupil --time-step 0.1")
    assert load == {"covariates": {"run": "behavior/speed", "pupil": "pupil"}, "time_step": 0.1}
    load, _ = settings("fit a.csv --out o --covariate pupil --trial-times onset")
    assert load == {"covariates": ["pupil"], "trial_times": "onset"}


def test_drift_and_the_questions_have_flags():
    for text, value in {"false": False, "auto": "auto", "120": 120}.items():
        assert settings(f"fit a.nwb --out o --drift {text}")[1] == {"drift": value}
    words = "fit a.nwb --out o --given run,drift --given pupil --groups area --contrast x=01,2 --contrast time=0.5"
    assert flags.questions_from(cli._parser().parse_args(words.split())).asked() == {
        "given": ["drift", "pupil", "run"],
        "groups": "area",
        "contrast": {"x": ["01", "2"], "time": "0.5"},
    }
