"""`load_dandi`: responses from a DANDI asset, in one call."""

from __future__ import annotations

import os
from typing import Any

import xarray as xr

from noisecorr.io.calls import dandi_call
from noisecorr.io.nwb import load_nwb
from noisecorr.io.nwb.arguments import repeatable
from noisecorr.io.nwb.conditions import Conditions
from noisecorr.io.remote.opening import open_remote
from noisecorr.io.remote.sources import Assets, is_remote, parse, shown


def load_dandi(
    dandiset: str | int,
    path: str,
    conditions: Conditions | None = None,
    *,
    version: str | None = None,
    api_url: str | None = None,
    cache: str | os.PathLike[str] | None = None,
    progress: bool = True,
    **options: Any,
) -> xr.DataArray:
    """Load responses from an NWB file on DANDI, transferring only the parts that are needed.

    For an embargoed Dandiset, set the environment variable ``DANDI_API_KEY``.

    Parameters
    ----------
    dandiset : str
        The Dandiset's id, such as ``"000021"``, or its DOI or the link to its page.
    path : str
        The asset's path, or a pattern that matches just one. ``*`` stands for anything, slashes included.
    conditions : list of str, or mapping
        As in `load_nwb`.
    version : str, optional
        Such as ``"0.220124.2156"`` or ``"draft"``. The default is the newest published version, else the draft.
    api_url : str, optional
        Another DANDI server. The default is ``DANDI_INSTANCE`` if that is set, else the public archive.
    cache : path, optional
        A folder in which to keep what is transferred, for the next load.
    progress : bool, default True
        Show the bytes transferred and their rate.
    **options
        The other arguments of `load_nwb`: `preset`, `periods`, `window`, `align`, `neurons`, `covariates`...

    Returns
    -------
    xarray.DataArray
        As from `load_nwb`. Its attrs also hold ``dandi_instance``, ``dandiset``, ``dandiset_version``, ``asset_id``
        and ``asset_digest``.

    Examples
    --------
    >>> responses = load_dandi("000021", "*ses-756029989.nwb", preset="allen-drifting-gratings")  # doctest: +SKIP
    """
    options = repeatable({"conditions": conditions, **options})
    source = _source(str(dandiset), path, api_url)
    with open_remote(source, api_url=api_url, version=version, cache=cache, progress=progress) as (file, attrs):
        responses = load_nwb(file, **options)
    return responses.assign_attrs(attrs, call=dandi_call(attrs, options))


def _source(dandiset: str, path: str, api_url: str | None) -> str:
    if not is_remote(dandiset):
        return f"DANDI:{dandiset}/{path}"
    if not isinstance(assets := parse(dandiset, api_url), Assets):
        raise ValueError(f"{shown(dandiset)} is no Dandiset. If it is the link to one file, give it to load_nwb.")
    folder = "" if assets.glob == "*" else f"{assets.glob.removesuffix('/*')}/"
    return str(assets._replace(glob=folder + path.removeprefix(folder)))
