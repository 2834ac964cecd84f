"""Find assets on a DANDI server, through the DANDI client."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import TypeVar, cast
from urllib.parse import urljoin, urlsplit

import numpy as np
import requests
from dandi.consts import DandiInstance, known_instances
from dandi.dandiapi import DandiAPIClient, RemoteAsset, RemoteZarrAsset
from dandi.exceptions import NotFoundError

from noisecorr.io.remote.network import PromptAdapter, RemoteFile, Session, probe, refusal
from noisecorr.io.remote.sources import Assets, dandi_server, known_archive, public_url
from noisecorr.messages import listing
from noisecorr.responses.cleaning import is_missing_label

T = TypeVar("T")


def _instance(api_url: str | None) -> DandiInstance:
    """Choose the server. Left to the client, this is a request with no time limit and no second try.

    Its name says which variable holds the key. A known archive has its own, however its address was written.
    """
    server = dandi_server(api_url).rstrip("/")
    if server == public_url(server):
        if name := known_archive(server):
            return known_instances[name]
        parts = urlsplit(server)
        if parts.scheme in ("http", "https") and parts.hostname:
            return DandiInstance(name="dandi", gui=None, api=server if parts.path else f"{server}/api")
    raise ValueError(
        f"{'api_url' if api_url else 'DANDI_INSTANCE'} must be the URL of a DANDI API, with no password or query, "
        f"or one of {listing(known_instances)}."
    )


def _zarr_refusal(name: str, link: str) -> ValueError:
    return ValueError(f"{name} is a Zarr folder, which cannot be streamed. Fetch it with: dandi download {link}")


def _digest_in(metadata: dict) -> str:
    return metadata.get("digest", {}).get("dandi:dandi-etag", "")


class Archive(AbstractContextManager["Archive"]):
    """A connection to one DANDI server."""

    def __init__(self, api_url: str | None = None) -> None:
        os.environ["DANDI_NO_ET"] = "1"  # or the client calls a telemetry server, and may exit the process
        self._client = DandiAPIClient(dandi_instance=_instance(api_url))
        session = Session(PromptAdapter(waits=False))  # the client does the waiting
        session.headers = self._client.session.headers
        self._client.session = session

    def __exit__(self, *exception: object) -> None:
        self._client.session.close()

    def matching(self, source: Assets) -> list[RemoteAsset]:
        """The assets that `source` matches, of which there is at least one."""
        _, identifier, version, glob = source
        name = f"Dandiset {identifier}"
        try:
            newest = self._ask(name, lambda: self._client.get_dandiset(identifier, lazy=False))
        except NotFoundError:
            raise FileNotFoundError(f"There is no {name} at {self._client.api_url}. Check the id.") from None
        try:
            dandiset = self._ask(name, lambda: newest.for_version(version)) if version else newest
        except NotFoundError:
            raise FileNotFoundError(f"{name} has no version {version}. Its newest is {newest.version_id}.") from None

        def search(pattern: str) -> list[RemoteAsset]:
            return self._ask(name, lambda: list(dandiset.get_assets_by_glob(pattern, order="path")))

        if assets := search(glob):
            # The server ignores case, and a pinned source must not match its namesake.
            return [asset for asset in assets if asset.path == glob] or assets
        if near := search(f"*{glob.strip('*')}*"):
            there = f"Paths that contain it: {listing(asset.path for asset in near)}"
        else:
            first = self._ask(name, lambda: next(dandiset.get_assets(order="path"), None))
            there = f"Its paths look like {first.path}" if first else "That version is empty"
        raise FileNotFoundError(
            f"Nothing matches {glob!r} in {name}, version {dandiset.version_id}. {there}. "
            "The pattern must match the whole path, and only * is special."
        )

    def one(self, source: Assets) -> tuple[RemoteFile, dict[str, str]]:
        """The one file that `source` matches, and the attrs that record it."""
        asset, *others = assets = self.matching(source)
        if others:
            raise ValueError(
                f"{source} matches {len(assets)} assets: {listing(each.path for each in assets)}. "
                f"Name one of them, as in {source._replace(version=asset.version_id, glob=asset.path)}"
            )
        name = self._name(asset)
        if isinstance(asset, RemoteZarrAsset):
            raise _zarr_refusal(name, asset.api_url)
        api, metadata = self._client.api_url, self._metadata(asset)
        digest = _digest_in(metadata)
        attrs = {
            "source": name,
            "dandi_instance": known_archive(api) or api,
            "dandiset": asset.dandiset_id,
            "dandiset_version": asset.version_id,
            "asset_id": asset.identifier,
            "asset_digest": digest,
        }
        # The path names the subject too, but with its spelling altered.
        named = [each for each in metadata.get("wasAttributedTo") or () if each.get("schemaKey") == "Participant"]
        if len(named) == 1 and not is_missing_label(np.array(animal := str(named[0].get("identifier")).strip())):
            attrs["animal"] = animal
        locate = partial(self._content_url, asset.base_download_url, name)
        return RemoteFile(name, asset.size, locate, f"{api} {digest or asset.identifier}"), attrs

    def linked(self, asset_id: str) -> RemoteFile:
        """The file behind a download link."""
        link = self._client.get_url(f"/assets/{asset_id}/download/")
        return probe(link, partial(self._content_url, link, link))

    def digest(self, asset: RemoteAsset) -> str:
        """Of its content. Its id changes whenever its metadata is edited, and this does not."""
        return _digest_in(self._metadata(asset))

    def _metadata(self, asset: RemoteAsset) -> dict:
        try:
            return self._ask(self._name(asset), asset.get_raw_metadata)
        except NotFoundError:
            raise refusal(404, self._name(asset)) from None

    def _name(self, asset: RemoteAsset) -> str:
        """The source that names just this asset, in this version, as its archive cites it."""
        return f"{self._client.dandi_instance.name.upper()}:{asset.dandiset_id}/{asset.version_id}/{asset.path}"

    def _content_url(self, link: str, name: str) -> str:
        """Follow the download route once, not on every read. `get_content_url` would hide a refusal."""

        def head() -> requests.Response:
            try:
                return self._client.request("HEAD", link, json_resp=False, allow_redirects=False)
            except requests.HTTPError as error:
                if cast(requests.Response, error.response).status_code == 400:  # how the route answers for Zarr
                    raise _zarr_refusal(name, link) from None
                raise

        return urljoin(link, self._ask(name, head).headers.get("Location", ""))

    def _ask(self, name: str, question: Callable[[], T], tries: int = 3) -> T:
        """Put a question about `name` to the server, with the user's key only once the server asks for one."""
        try:
            return question()
        except requests.HTTPError as error:
            status = cast(requests.Response, error.response).status_code
        except (requests.JSONDecodeError, requests.TooManyRedirects, KeyError):
            raise ConnectionError(f"{self._client.api_url} does not answer like a DANDI API. Check it.") from None
        except requests.RequestException:  # an answer cut short, which the client does not retry
            if tries > 1:
                return self._ask(name, question, tries - 1)
            raise ConnectionError(f"The connection broke while asking about {name}. Try again.") from None
        if status not in (401, 403):
            raise refusal(status, name)
        self._sign_in(name)
        return self._ask(name, question)

    def _sign_in(self, name: str) -> None:
        """Use the key in the environment. `dandi_authenticate` would go on to the keyring and then to a prompt."""
        variable = self._client.api_key_env_var
        key = os.environ.get(variable, "").strip()
        if not key:
            raise PermissionError(f"{name} is embargoed. Set {variable} to the API key of one of its owners.")
        if "Authorization" in self._client.session.headers:
            raise PermissionError(f"{name} is embargoed, and the key in {variable} is not one of its owners'.")
        rejected = PermissionError(f"{name} is embargoed, and the key in {variable} is not valid. Copy it again.")
        if not (key.isascii() and key.isprintable()):  # requests would quote it in its complaint
            raise rejected
        try:
            self._client.authenticate(key)
        except requests.HTTPError as error:
            status = cast(requests.Response, error.response).status_code
            raise (rejected if status in (401, 403) else refusal(status, name)) from None
