"""What all remote reading shares: time limits, plain errors, and keeping credentials out of sight."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, cast
from urllib.parse import urlsplit

import requests
from requests.adapters import HTTPAdapter, Retry
from requests.utils import get_auth_from_url, get_netrc_auth

from noisecorr.io.remote.sources import public_url

TIMEOUT = (10, 60)  # seconds to connect, and seconds of silence; a search of a large Dandiset is slow
BUSY = (429, 500, 502, 503, 504)  # the statuses that the DANDI client waits out
UNCOMPRESSED = {"Accept-Encoding": "identity"}  # ranges must count the file's own bytes


@dataclass(frozen=True, repr=False)
class RemoteFile:
    """A file on a server."""

    name: str  # safe to show and to store
    size: int
    locate: Callable[[], str]  # gives a URL, which may be signed and may expire
    identity: str | None  # changes whenever the content does; None if the server cannot tell
    etag: str | None = None


class PromptAdapter(HTTPAdapter):
    """Give up on an unreachable server after three tries.

    The DANDI client sets no time limit, and spends a minute on each `requests.ConnectionError`; it lets the
    built-in ConnectionError through.
    """

    def __init__(self, *, waits: bool) -> None:
        """With `waits`, retry a busy server as the client does: for about a minute, or as long as it asks."""
        retry = Retry(
            total=11,
            connect=2,
            read=2,
            other=0,
            backoff_factor=0.2,
            backoff_max=10,
            status_forcelist=BUSY if waits else (),
            raise_on_status=False,
            respect_retry_after_header=waits,
        )
        super().__init__(max_retries=retry)

    def send(self, request: requests.PreparedRequest, *args: Any, **kwargs: Any) -> requests.Response:
        try:
            return super().send(request, *args, **{**kwargs, "timeout": TIMEOUT})
        except (requests.ConnectionError, requests.Timeout) as error:
            host = urlsplit(public_url(str(request.url))).netloc
            if "ReadTimeout" in repr(error):
                raise ConnectionError(
                    f"{host} was reached, but does not answer within {TIMEOUT[1]} s. It may be overloaded, so try "
                    "again later."
                ) from None
            problem = "its certificate was not accepted" if isinstance(error, requests.exceptions.SSLError) else None
            raise ConnectionError(
                f"Could not reach {host}: {problem or 'it does not answer'}. "
                "Check the address, your network connection and any proxy settings."
            ) from None


class Session(requests.Session):
    """A session that takes a login from the user's .netrc only if it names the host and there is no other.

    requests would also send the file's default login, in place of an API key, and S3 refuses a link that brings one.
    """

    def __init__(self, adapter: HTTPAdapter | None = None) -> None:
        super().__init__()
        for scheme in ("http://", "https://") if adapter else ():
            self.mount(scheme, cast(HTTPAdapter, adapter))

    def prepare_request(self, request: requests.Request) -> requests.PreparedRequest:
        if not self._takes_netrc(url := str(request.url), {**self.headers, **request.headers}):
            login = get_auth_from_url(url)
            request.auth = login if any(login) and not _is_signed(url) else lambda unchanged: unchanged
        return super().prepare_request(request)

    def rebuild_auth(self, prepared_request: Any, response: Any) -> None:
        if self._takes_netrc(prepared_request.url, prepared_request.headers):
            super().rebuild_auth(prepared_request, response)
        elif _is_signed(prepared_request.url) or self.should_strip_auth(response.request.url, prepared_request.url):
            prepared_request.headers.pop("Authorization", None)

    @staticmethod
    def _takes_netrc(url: str, headers: Mapping[str, Any]) -> bool:
        has_key = str(headers.get("Authorization")).startswith("token ")
        return not (has_key or _is_signed(url)) and get_netrc_auth(url) != get_netrc_auth("http://unnamed.invalid")


def _is_signed(url: str) -> bool:
    return re.search("[?&](x-amz-signature|awsaccesskeyid)=", url, re.IGNORECASE) is not None


def refusal(status: int, name: str) -> OSError:
    """The error for an HTTP status met while reading `name`."""
    if status in (401, 403):
        return PermissionError(f"The server refuses access to {name} (HTTP {status}). A signed link may have expired.")
    if status in (404, 410):
        return FileNotFoundError(f"The server has no file at {name} (HTTP {status}). Check the address.")
    if status in (408, *BUSY):
        return ConnectionError(f"The server could not deliver {name} (HTTP {status}). Try again later.")
    return ConnectionError(f"The server rejects the request for {name} (HTTP {status}). Check the address.")


def probe(url: str, follow: Callable[[], str] | None = None) -> RemoteFile:
    """Ask for the first byte of `url`, to learn its size and whether it can be read in parts.

    `follow` gives the URL that it leads to, where only an archive's API may be asked for that.
    """
    name, headers = public_url(url), {"Range": "bytes=0-0", **UNCOMPRESSED}

    def first_byte() -> requests.Response:
        target = follow() if follow else url
        with Session(PromptAdapter(waits=True)) as session:
            try:
                # Not HEAD: a signed URL is good for GET alone.
                response = session.get(target, headers=headers, stream=True)
            except requests.TooManyRedirects:
                raise ConnectionError(f"{name} redirects without end. Check the address.") from None
            except ValueError:
                raise ValueError(f"{name} is not a valid URL.") from None
            response.close()
        if response.status_code == 416:
            raise ValueError(f"{name} is empty.")
        if not response.ok:
            raise refusal(response.status_code, name)
        return response

    response = first_byte()
    if response.headers.get("Content-Type", "").startswith("text/html"):
        raise ValueError(
            f"{name} is a web page. Give the file's download link. For a Dandiset on a server of your own, set "
            "DANDI_INSTANCE to the URL of its API, and write a source like DANDI:000021/path."
        )
    size = stated_size(response)
    if size is None:
        raise ValueError(f"The server cannot send parts of {name}. Download the file and give its path.")
    etag = response.headers.get("ETag")
    identity = f"{url} {etag}" if etag and not etag.startswith("W/") else None
    return RemoteFile(name, size, lambda: first_byte().url, identity, etag)


def stated_size(response: requests.Response) -> int | None:
    """The length of the whole file, according to an answer that holds part of it."""
    total = response.headers.get("Content-Range", "").rpartition("/")[2]
    return int(total) if total.isdecimal() else None


@contextmanager
def discreet_logs() -> Iterator[None]:
    """Cut signatures from urllib3's log, and keep the DANDI client from printing errors that are raised anyway."""

    def cut_queries(record: logging.LogRecord) -> bool:
        record.msg, record.args = re.sub(r"\?\S+", "?...", record.getMessage()), ()
        return True

    loggers = [logging.getLogger(f"urllib3.{part}") for part in ("connectionpool", "util.retry")]
    unprinted = logging.NullHandler()
    logging.getLogger("dandi").addHandler(unprinted)
    for logger in loggers:
        logger.addFilter(cut_queries)
    try:
        yield
    finally:
        logging.getLogger("dandi").removeHandler(unprinted)
        for logger in loggers:
            logger.removeFilter(cut_queries)
