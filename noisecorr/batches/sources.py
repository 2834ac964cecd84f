"""Sources written as text: find them, tell when they have changed, and load them with the loader that fits."""

from __future__ import annotations

import glob
import hashlib
import inspect
import json
import os
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from noisecorr.io.nwb import load_nwb
from noisecorr.io.nwb.load import load_dandi
from noisecorr.io.remote.opening import list_files
from noisecorr.io.remote.sources import Assets, is_remote, parse, shown
from noisecorr.io.table.load import load_table
from noisecorr.messages import listing, warn
from noisecorr.responses.log import notes_in

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls")


def keywords(function: Callable) -> list[str]:
    """The settings that a loader or the fit takes."""
    return [
        name
        for name, parameter in inspect.signature(function).parameters.items()
        if name == "conditions" or (parameter.kind is parameter.KEYWORD_ONLY and name != "progress")
    ]


DANDI_KEYS = [key for key in keywords(load_dandi) if key != "conditions"]
LOAD_KEYS = list(dict.fromkeys([*keywords(load_nwb), *keywords(load_table), *DANDI_KEYS]))


@dataclass(frozen=True)
class Source:
    """A path, a URL or a DANDI asset, and something that changes whenever its content does."""

    location: str
    stamp: object
    earlier_stamp: object = None  # folders of earlier releases know a DANDI asset by its id

    def fingerprints(self, load: Mapping[str, Any], fit: Mapping[str, Any]) -> list[str]:
        """The `fingerprint`, and then any under which an earlier release saved the same work."""
        stamps = [self.stamp] if self.earlier_stamp is None else [self.stamp, self.earlier_stamp]
        return [Source(self.location, stamp).fingerprint(load, fit) for stamp in stamps]

    def fingerprint(self, load: Mapping[str, Any], fit: Mapping[str, Any]) -> str:
        """Equal for two runs only if they would give the same fit. Saved folders hold it, so keep its form."""
        # These say where the same content is found or fitted. The stamp tells one DANDI asset from another.
        settings = {key: value for key, value in load.items() if key not in DANDI_KEYS}
        for key in fit.keys() - {"device"}:
            settings[f"fit.{key}" if key in LOAD_KEYS else key] = fit[key]  # both take periods
        if isinstance(settings.get("conditions"), Mapping):  # the one mapping whose order matters
            settings["conditions"] = list(settings["conditions"].items())
        plain = json.loads(json.dumps(_as_json(settings)), parse_float=_number)
        return hashlib.sha256(json.dumps([self.stamp, plain], sort_keys=True).encode()).hexdigest()


def _number(text: str) -> float:
    """1.0 and 1 are one setting."""
    number = float(text)
    return int(number) if number.is_integer() else number


def _as_json(value: Any) -> Any:
    """A setting in the types that JSON has, with everything that could change its meaning."""
    match value:
        case None | str() | int() | float():
            return value
        case Mapping():
            return {str(key): _as_json(item) for key, item in value.items()}
        case list() | tuple() | range():
            return [_as_json(item) for item in value]
        case set() | frozenset():
            return _as_json(sorted(value, key=str))
        case slice():
            return _as_json({"min": value.start, "max": value.stop})
        case pd.Series():  # it is matched by its labels
            return _as_json({"labels": value.index, "values": value.to_numpy()})
    if hasattr(value, "tolist"):
        return _as_json(value.tolist())
    # What a function will do cannot be told from its name, so such work is never taken as finished.
    return uuid.uuid4().hex


def is_table(location: str) -> bool:
    return not is_remote(location) and location.lower().endswith(TABLE_SUFFIXES)


def is_saved(location: str) -> bool:
    """Whether it names responses that were saved with `to_netcdf`."""
    return not is_remote(location) and location.lower().endswith(".nc")


def matching_paths(pattern: str, base: Path) -> list[Path]:
    """What a glob matches, in order. A name that exists is taken as it is, brackets and all."""
    pattern = os.path.expanduser(pattern)  # noqa: PTH111  (Path's raises for an unknown user)
    found = [pattern] if os.path.lexists(base / pattern) else glob.glob(pattern, root_dir=base, recursive=True)  # noqa: PTH207
    # A link keeps its own name, which says more than its target's in DataLad and git-annex.
    return sorted((base / name).parent.resolve() / Path(name).name for name in found)


def local_source(path: Path) -> Source:
    """Recordings are too large to read for a checksum, so size and time of change stand for their content."""
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    stats = [file.stat() for file in files if file.is_file()]
    return Source(str(path), [path.name, *((stat.st_size, stat.st_mtime_ns) for stat in stats)])


def remote_sources(pattern: str, load: Mapping[str, Any]) -> list[Source]:
    """The DANDI assets that a pattern matches, or the file at a URL."""
    return [
        Source(location, [location, content], [location, asset_id])
        if asset_id
        else Source(location, content or uuid.uuid4().hex)
        for location, content, asset_id in list_files(pattern, api_url=load.get("api_url"), version=load.get("version"))
    ]


def one_source(location: str, load: Mapping[str, Any]) -> Source:
    """A source that is no glob. If it is missing or ambiguous, loading says so."""
    if is_remote(location):
        return remote_sources(location, load)[0]
    return local_source(Path(location).expanduser())


def load_source(location: str, settings: Mapping[str, Any], *, progress: bool) -> xr.DataArray:
    """Responses from an NWB file, a URL, a DANDI asset, a table, or a file of them."""
    if is_saved(location):
        return _saved_responses(Path(location).expanduser(), [key for key in settings if key not in DANDI_KEYS])
    loader: Callable[..., xr.DataArray] = load_table if is_table(location) else load_nwb
    options = {key: value for key, value in settings.items() if key not in DANDI_KEYS}
    if unknown := [key for key in options if key not in keywords(loader)]:
        kind = "a table" if is_table(location) else "read as NWB"
        raise ValueError(f"{shown(location)} is {kind}, so it takes no {listing(unknown)}.")
    if is_remote(location) and isinstance(assets := parse(location, settings.get("api_url")), Assets):
        return load_dandi(str(assets._replace(glob="*")), assets.glob, progress=progress, **settings)
    if is_table(location):
        options.setdefault("conditions", [])  # so that the loader itself says what is missing
    return loader(location, **options)


def _saved_responses(path: Path, settings: list[str]) -> xr.DataArray:
    if settings:
        raise ValueError(f"{path} holds responses that are already loaded, so it takes no {listing(settings)}.")
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        saved = xr.load_dataset(path)
    except (ValueError, OSError):
        raise ValueError(
            f"{path} is not a netCDF file, or is damaged. Save it with responses.to_netcdf(path)."
        ) from None
    if len(saved.data_vars) != 1 or "noisecorr_format" in saved.attrs:
        raise ValueError(
            f"{path} holds {listing(saved.data_vars, 4)}, and must hold responses alone, not a fit or result."
        )
    responses = next(iter(saved.data_vars.values()))
    for note in notes_in(responses.attrs):  # the fit does not repeat what loading warned of
        warn(note)
    return responses
