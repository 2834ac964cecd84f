"""What a remote source names: a DANDI archive and files on it, in any form that people copy, or a plain URL.

Nothing here contacts a server, as the DANDI client's own parser would.
"""

from __future__ import annotations

import os
import re
from typing import NamedTuple
from urllib.parse import parse_qs, unquote, urlsplit

from noisecorr.messages import listing

_ARCHIVE = r"(?P<name>(?:dandi|ember|linc)[\w-]*)"
_ID, _VERSION = r"(?P<id>\d{1,6})", r"(?P<version>draft|\d+\.\d+\.\d+)"
_PATH = r"(?:/+(?P<path>.*))?"
_DOI = r"(?:doi:\s*|(?:https?://)?(?:dx\.)?doi\.org/)?10\.(?:48324|60533)/"
_NAMED = [
    rf"(?:dandi download\s+|(?P<resolver>https?://identifiers\.org/))?{_ARCHIVE}:\s?{_ID}(?:/{_VERSION})?{_PATH}",
    rf"(?:dandi download\s+)?(?P<resolver>dandi://){_ARCHIVE}/{_ID}(?:@{_VERSION})?{_PATH}",
    rf"(?P<resolver>{_DOI}){_ARCHIVE}\.{_ID}(?:/{_VERSION})?(?:\.|{_PATH})",
]
_PAGE = re.compile(rf"/dandisets?/{_ID}(?:(?:/versions)?/{_VERSION})?(?:/(?:files|assets|versions|info))?/?(?:\?|$)")
_ASSET = re.compile(r"/assets/([0-9a-f-]{36})(?:/download|/info)?/?(?:\?|$)")
_IN_VIEWER = re.compile(r"[?&/](?:url|nwbfile)=(https?(?::|%3A)[^&]+)", re.IGNORECASE)


class Assets(NamedTuple):
    """The files of one Dandiset that match a pattern."""

    archive: str | None  # the name of a known one, or None for that of `api_url`
    dandiset: str
    version: str | None
    glob: str

    def __str__(self) -> str:
        if self.archive is None:
            return "/".join(filter(None, [f"DANDI:{self.dandiset}", self.version, self.glob]))
        return f"dandi://{self.archive}/{self.dandiset}{f'@{self.version}' if self.version else ''}/{self.glob}"


class AssetLink(NamedTuple):
    """One file by its id, as the archive's Download button gives it."""

    archive: str | None
    asset: str


def is_dandi(source: object) -> bool:
    """Whether `source` is an identifier such as ``DANDI:000021/path`` or a DOI, and not a link or a file's path."""
    return isinstance(source, str) and (source.lower().startswith("dandi:") or _named(source) is not None)


def is_remote(source: object) -> bool:
    schemes = ("http://", "https://", "s3://dandiarchive/")
    return is_dandi(source) or (isinstance(source, str) and source.lower().startswith(schemes))


def dandi_server(api_url: str | None) -> str:
    """The name or URL of the server that this process would use."""
    return api_url or os.environ.get("DANDI_INSTANCE") or "dandi"


def public_url(url: str) -> str:
    """Leave out the parts of a URL that can hold credentials: user, password, query and fragment."""
    return re.sub(r"(?<=://)[^/]*@", "", re.split("[?#]", url)[0], count=1)


def known_archive(server: str) -> str | None:
    """The name of the archive that the DANDI client knows by this name, or at any URL on this host."""
    from dandi.consts import known_instances

    for name, known in known_instances.items():
        if server.lower() == name or (_host(server) and _host(server) in (_host(known.api), _host(known.gui or ""))):
            return name
    return None


def file_url(source: str) -> str:
    """The URL of the file that a viewer such as Neurosift shows, or else the URL itself."""
    if (inner := _IN_VIEWER.search(source)) and re.search("neurosift|nwbexplorer|dandisetId=|/assets/", source):
        return inner[1] if "://" in inner[1] else unquote(inner[1])
    return re.sub("^s3://dandiarchive/", "https://dandiarchive.s3.amazonaws.com/", source)


def parse(source: str, api_url: str | None = None) -> Assets | AssetLink | None:
    """What a source names on a DANDI archive, or None for a URL on any other server."""
    if match := _named(source):
        name, path = match["name"].lower(), unquote(match["path"] or "")
        # A bare DANDI: means whichever archive was chosen. A DOI or a link means its own.
        archive = None if name == "dandi" and not match["resolver"] else _checked_name(name, source)
        return _assets(archive, match, f"{path}*" if path.endswith("/") else path)
    if is_dandi(source):
        raise ValueError(
            f"{public_url(source)!r} names no Dandiset. Write DANDI:000021/path or DANDI:000021/version/path, "
            "with the Dandiset's six digits."
        )
    url = file_url(source).replace("/#/", "/")
    asset, page = _ASSET.search(url), _PAGE.search(url)
    if not (asset or page) or not _host(url):
        return None
    archive = known_archive(url)
    if archive is None and _host(url) != _host(dandi_server(api_url)):
        return None
    if asset:
        return AssetLink(archive, asset[1])
    assert page
    query = {key: values[0] for key, values in parse_qs(urlsplit(url).query.replace("+", "%2B")).items()}
    folder = query.get("location", "").strip("/")
    start = f"{folder}/" if folder else query.get("path", "")
    return _assets(archive, page, query.get("glob", f"{start}*"))


def shown(source: str) -> str:
    """A source without the parts of a URL that can hold credentials."""
    if is_dandi(source) or not is_remote(source):
        return source
    found = parse(source)
    return str(found) if isinstance(found, Assets) else public_url(file_url(source))


def _named(source: str) -> re.Match[str] | None:
    return next(filter(None, (re.fullmatch(form, source.strip(), re.IGNORECASE) for form in _NAMED)), None)


def _assets(archive: str | None, match: re.Match[str], glob: str) -> Assets:
    return Assets(archive, match["id"].zfill(6), match["version"] and match["version"].lower(), glob or "*")


def _checked_name(name: str, source: str) -> str:
    from dandi.consts import known_instances

    if name not in known_instances:
        raise ValueError(
            f"{source} is on an archive that the DANDI client does not know. It knows {listing(known_instances)}. For "
            "another, write DANDI: before the Dandiset's id, and give the archive's URL as api_url or DANDI_INSTANCE."
        )
    return name


def _host(url: str) -> str:
    """The same for every way to write one server's address. It is empty for what is no URL."""
    match = re.match(r"https?://(?:www\.|gui\.)?([^/]+?)\.?(?::80|:443)?(?:/|$)", public_url(url).lower())
    return match[1] if match else ""
