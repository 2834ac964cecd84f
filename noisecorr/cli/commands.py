"""The ``noisecorr`` command."""

from __future__ import annotations

import argparse
import atexit
import gc
import json
import logging
import os
import signal
import sys
from collections.abc import Sequence
from importlib.metadata import version
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any, NoReturn

from noisecorr.batches.batch import run_batch
from noisecorr.batches.config import check_fit_settings, read_config
from noisecorr.batches.folder import Folder
from noisecorr.batches.outputs import FILES, check_folder, save_analysis
from noisecorr.batches.problems import error_text, one_line, redirect_warnings
from noisecorr.batches.questions import Questions
from noisecorr.batches.sources import is_saved, is_table, load_source, one_source
from noisecorr.batches.summary import numbers_text
from noisecorr.cli import flags as fit_flags
from noisecorr.files import reserved
from noisecorr.io.nwb import describe
from noisecorr.io.remote.sources import shown
from noisecorr.messages import plural, shell_join
from noisecorr.process import collector_paused

FAILED, MISUSED, INTERRUPTED = 1, 2, 130  # exit statuses, as shells use them
_SOURCES = "an NWB file, a URL or DANDI:000021/path"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(MISUSED, f"Error: {message}. See {self.prog} --help.\n")


def _parser() -> argparse.ArgumentParser:
    about = "Noise covariance, noise correlations and Fisher information across conditions."
    parser = _Parser(prog="noisecorr", description=about, epilog="New here? Try: noisecorr demo", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"noisecorr {version('noisecorr')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")

    def command(run: Any, usage: str) -> argparse.ArgumentParser:
        name, text = run.__name__.lstrip("_"), run.__doc__
        usage = f"noisecorr {name} {usage}"
        sub = commands.add_parser(name, help=text, description=text, usage=usage, allow_abbrev=False)
        sub.set_defaults(run=run)
        sub.add_argument("--debug", action="store_true", help="show the traceback of an error")
        return sub

    sub = command(_demo, "[--out DIR]")
    sub.add_argument("--out", default="noisecorr-demo", metavar="DIR", help="the folder to write to (%(default)s)")
    sub.add_argument("--overwrite", action="store_true", help="replace files that are in the way")

    sub = command(_describe, "SOURCE")
    sub.add_argument("source", metavar="SOURCE", help=_SOURCES)
    sub.add_argument("--api-url", metavar="URL", help="a DANDI server other than the public archive")

    sub = command(_fit, "SOURCE --condition NAME[:PERIOD] [--window A B] --out DIR [options]")
    sub.add_argument("source", metavar="SOURCE", help=f"saved responses (.nc), a CSV, TSV or xlsx table, {_SOURCES}")
    sub.add_argument("--out", required=True, metavar="DIR", help="the folder to write to")
    sub.add_argument("--overwrite", action="store_true", help="replace files that are in the way")
    fit_flags.add_fit_flags(sub)

    sub = command(_batch, "CONFIG.toml [--scheduler ADDRESS | --workers N]")
    sub.add_argument("config", metavar="CONFIG.toml", help="has sources, out, [load], [fit] and any questions")
    sub.add_argument("--scheduler", metavar="ADDRESS", help="an existing Dask cluster, in place of a local one")
    sub.add_argument("--workers", type=int, metavar="N", help="the size of the local cluster")
    sub.add_argument("--overwrite", action="store_true", help="redo finished work, and replace files in the way")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    parser = _parser()
    flags = parser.parse_args(arguments)
    if "run" not in flags:
        parser.print_help()
        return MISUSED

    def tell(kind: str, message: str) -> None:
        text = one_line(fit_flags.in_flags(message) if flags.run is _fit else message)
        if "tqdm" in sys.modules:  # clear a progress bar out of the way
            sys.modules["tqdm"].tqdm.write(f"{kind}: {text}", file=sys.stderr)
        else:
            print(f"{kind}: {text}", file=sys.stderr)

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name that the terminal cannot show is no reason to fail
            stream.reconfigure(errors="backslashreplace")
    atexit.register(gc.freeze)  # or Python would spend a second searching for garbage on its way out
    # Job schedulers stop a process with SIGTERM, which should tidy up as Ctrl-C does.
    on_terminate = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with redirect_warnings(lambda message: tell("Warning", message)):
            status = flags.run(flags) or 0
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        advice = " Run it again to go on from here." if flags.run is _batch else ""
        print(f"Interrupted.{advice}", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # as after `| head`; Python would complain again on its way out
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except Exception as error:
        if flags.debug:
            raise
        tell("Error", error_text(error))
        return FAILED
    finally:
        signal.signal(signal.SIGTERM, on_terminate)


def _demo(flags: argparse.Namespace) -> None:
    """Simulate a recording, fit it, and compare the fit with the truth."""
    from noisecorr.cli.demo import RECORDING, demo

    folder = Folder(Path(flags.out).expanduser(), "demo", flags.overwrite)
    folder.check([RECORDING, *FILES])
    with reserved(folder.path), collector_paused():
        demo(folder, progress=sys.stderr.isatty())


def _describe(flags: argparse.Namespace) -> None:
    """Show what an NWB file holds, and a command to fit it."""
    if is_table(flags.source) and Path(flags.source).is_file():
        command = fit_flags.fit_command(flags.source, {"conditions": ["COLUMN"]})
        raise ValueError(f"describe reads NWB files, and {flags.source} is a table. Fit it with: {command}")
    description = describe(flags.source, api_url=flags.api_url)
    print(description)
    if description.arguments:
        command = fit_flags.fit_command(shown(flags.source), description.arguments | {"api_url": flags.api_url})
        print(f"  {one_line(command)}")
    if description.covariates:
        print(f"  For the covariates, add: {one_line(fit_flags.covariate_flags(description.covariates))}")


def _fit(flags: argparse.Namespace) -> None:
    """Fit one recording, and write fit.nc, results.nc and report.html."""
    load, settings = fit_flags.settings_from(flags)
    if not load.keys() & {"conditions", "preset"} and not is_saved(flags.source):
        command = shell_join(["noisecorr", "describe", shown(flags.source)])
        hint = "" if is_table(flags.source) else f" For candidates, run: {command}"
        raise ValueError(
            f"Name what varies between trials with --condition NAME[:PERIOD], a --preset or --one-condition.{hint}"
        )
    questions = fit_flags.questions_from(flags)
    if not is_saved(flags.source):
        questions.check_settings([{"load": load, "fit": settings}])
    asked = [json.dumps(questions.asked(), sort_keys=True)] if questions.asked() else []
    fingerprints = one_source(flags.source, load).fingerprints(load, settings)
    work, *earlier = (" ".join([version("noisecorr"), fingerprint, *asked]) for fingerprint in fingerprints)
    folder = Folder(Path(flags.out).expanduser(), work, flags.overwrite, earlier_fingerprints=tuple(earlier))
    check_folder(folder, questions)
    with reserved(folder.path), collector_paused():
        check_fit_settings(settings)
        responses = load_source(flags.source, load, progress=sys.stderr.isatty())
        if reasons := questions.answerable(responses, settings)[1]:
            raise ValueError(" ".join(reasons))
        fit = responses.wishart.fit(progress=sys.stderr.isatty(), **settings)
        summary = save_analysis(fit, folder, questions=questions, device=flags.device, progress=sys.stderr.isatty())
    neurons, trials, conditions = (plural(summary[f"{noun}s"], noun) for noun in ("neuron", "trial", "condition"))
    bins = f", each trial in {plural(summary['time_bins'], 'time bin')}" if "time_bins" in summary else ""
    print(f"Fitted {neurons} on {trials} of {conditions}{bins}.\n{fit.attrs['verdict']}")
    _print_answers(summary, questions)
    print(f"Wrote {', '.join([*FILES, *summary.get('answer_files', ())])} in {folder.path}")
    if summary.get("unanswered"):
        raise ValueError(" ".join(summary["unanswered"]))


def _print_answers(summary: dict[str, Any], questions: Questions) -> None:
    """Those for the whole population. Groups can have hundreds."""
    estimates = [each for each in summary.get("estimates", ()) if not each["groups"]]
    for contrast, part in groupby(estimates, itemgetter("contrast")):
        intervals = ", with 90% intervals" if "_lower" in estimates[0]["numbers"] else ""
        print(one_line(f"{questions.heading(contrast)}{intervals}:"))
        for each in part:
            given = f", given {' and '.join(questions.given)}" if each["given"] else ""
            print(one_line(f"  {each['title']}{given}: {numbers_text(each)}"))


def _batch(flags: argparse.Namespace) -> int:
    """Fit many recordings in parallel, skipping those that are finished."""
    config = read_config(flags.config, {})
    logging.disable(logging.NOTSET if flags.debug else logging.ERROR)  # Dask logs tracebacks of what is reported anyway
    try:
        rows = run_batch(config, flags.scheduler, flags.workers, overwrite=flags.overwrite, progress=True)
    finally:
        logging.disable(logging.NOTSET)
    return FAILED if any(row["status"] != "done" for row in rows) else 0
