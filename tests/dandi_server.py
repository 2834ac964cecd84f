"""A DANDI server on loopback, faithful enough for the real client and remfile, with faults on demand.

with DandiServer() as server:
    server.add("000021", "sub-1/sub-1.nwb", path_or_bytes)
    nc.load_dandi("000021", "*.nwb", ..., api_url=server.api_url)  # or set DANDI_INSTANCE to server.api_url
"""

import gc
import hashlib
import io
import json
import re
import socket
import sys
import threading
import time
import uuid
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import ClassVar
from urllib.parse import parse_qsl, urlencode, urlsplit

PUBLISHED = "0.240101.1200"
OWNER_KEY = "key-of-an-owner"
STRANGER_KEY = "key-of-a-stranger"
SIGNATURE = "secret-signature"
DATES = {"created": "2024-01-01T12:00:00Z", "modified": "2024-01-01T12:00:00Z"}


@dataclass
class Asset:
    dandiset: str
    path: str
    content: bytes | Path
    zarr: bool = False
    participant: str | None = None
    id: str = field(default_factory=lambda: str(uuid.uuid4()))

    def open(self):
        return io.BytesIO(self.content) if isinstance(self.content, bytes) else self.content.open("rb")

    def __post_init__(self):
        self.replace(self.content)

    def replace(self, content):
        """Change the bytes behind the same URL."""
        self.content = content
        with self.open() as file:
            self.digest = hashlib.file_digest(file, "md5").hexdigest() + "-1"
            self.size = file.seek(0, io.SEEK_END)


class DandiServer(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.api_url = f"{self.url}/api"
        self.dandisets = {}  # id -> version -> path -> Asset
        self.assets = {}
        self.embargoed = set()
        self.page_size = 100
        self.signature = SIGNATURE  # change it to expire the links given out so far
        self.ranges = self.etags = True  # whether files are served with them
        self.faults = []
        self.busy_until = 0  # on the monotonic clock; till then the download route says how long to wait
        self.requests = []  # (method, path with query, Authorization header)
        self.bytes_sent = 0  # of files

    def add(self, dandiset, path, content, version=PUBLISHED, zarr=False):
        """Put a file in one version of a Dandiset, in place of any at that path."""
        asset = Asset(dandiset, path, content, zarr)
        self.dandisets.setdefault(dandiset, {"draft": {}}).setdefault(version, {})[path] = asset
        self.assets[asset.id] = asset
        return asset

    def blob_url(self, asset):
        return f"{self.url}/blobs/{asset.id}?X-Amz-Signature={self.signature}"

    def download_url(self, asset):
        return f"{self.api_url}/assets/{asset.id}/download/"

    def fail(self, containing, how, times=1):
        """Spoil the next requests whose path contains some text. `how` is a status, "cut" (half way) or "drop".

        With None they pass, which delays the faults added next.
        """
        self.faults += [(containing, how)] * times

    def handle_error(self, request, client_address):
        if not isinstance(sys.exception(), ConnectionError):  # clients hang up once they have the headers
            super().handle_error(request, client_address)

    def __enter__(self):
        # h5py holds its lock while it reads from here. A server thread that collected an h5py object would wait for it.
        gc.disable()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *exception):
        self.shutdown()
        self.server_close()
        gc.enable()


def closed_port_url():
    """A loopback address at which nothing listens."""
    with socket.socket() as placeholder:
        placeholder.bind(("127.0.0.1", 0))
        return f"http://127.0.0.1:{placeholder.getsockname()[1]}"


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *args):
        pass

    def do_GET(self):
        server, url = self.server, urlsplit(self.path)
        self.query = dict(parse_qsl(url.query))
        self.key = self.headers.get("Authorization", "").removeprefix("token ")
        server.requests.append((self.command, self.path, self.headers.get("Authorization")))
        fault = next((fault for fault in server.faults if fault[0] in url.path), None)
        self.fault = fault and server.faults.pop(server.faults.index(fault))[1]
        if self.fault == "drop":
            self.close_connection = True
            return None
        if isinstance(self.fault, int):
            return self.reply(self.fault)
        for pattern, route in self.ROUTES.items():
            if match := re.fullmatch(pattern, url.path):
                try:
                    return route(self, *match.groups())
                except KeyError:
                    break
                except PermissionError:
                    return self.reply(403 if self.key else 401)
        return self.reply(404)

    do_HEAD = do_GET

    def reply(self, status, body=None, headers=()):
        if not isinstance(body, bytes):
            body, headers = json.dumps(body or {}).encode(), {"Content-Type": "application/json", **dict(headers)}
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **dict(headers)}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.fault == "cut":
            body, self.close_connection = body[: len(body) // 2], True
        if self.command == "GET":
            self.wfile.write(body)

    def versions(self, dandiset):
        if dandiset in self.server.embargoed and self.key != OWNER_KEY:
            raise PermissionError
        return self.server.dandisets[dandiset]

    def summary(self, dandiset, version):
        assets = self.versions(dandiset)[version].values()
        size = sum(asset.size for asset in assets)
        return {
            "version": version,
            "name": "Test",
            "asset_count": len(assets),
            "size": size,
            "status": "Valid",
            **DATES,
        }

    def token(self):
        self.reply(200 if self.key in (OWNER_KEY, STRANGER_KEY) else 401)

    def dandiset(self, dandiset):
        newest = max(set(self.versions(dandiset)) - {"draft"}, default=None)
        record = {
            "identifier": dandiset,
            "contact_person": "",
            "embargo_status": "EMBARGOED" if dandiset in self.server.embargoed else "OPEN",
            "draft_version": self.summary(dandiset, "draft"),
            "most_recent_published_version": newest and self.summary(dandiset, newest),
        }
        self.reply(200, record | DATES)

    def version(self, dandiset, version):
        self.reply(
            200, self.summary(dandiset, version) | {"asset_validation_errors": [], "version_validation_errors": []}
        )

    def listing(self, dandiset, version):
        # As in the archive: the whole path, case ignored, and only * is special.
        glob = re.compile(re.escape(self.query.get("glob", "*")).replace(r"\*", ".*"), re.IGNORECASE)
        found = [asset for path, asset in sorted(self.versions(dandiset)[version].items()) if glob.fullmatch(path)]
        page, size = int(self.query.get("page", 1)), self.server.page_size
        following = f"{self.server.url}{urlsplit(self.path).path}?{urlencode(self.query | {'page': page + 1})}"
        results = [
            {"asset_id": asset.id, "path": asset.path, "size": asset.size, "blob": None, "zarr": None}
            | {"zarr" if asset.zarr else "blob": asset.id, **DATES}
            for asset in found[(page - 1) * size : page * size]
        ]
        count = len(found) if page == 1 else None  # the archive counts only once
        self.reply(200, {"count": count, "next": following if page * size < len(found) else None, "results": results})

    def metadata(self, dandiset, asset_id):
        self.versions(dandiset)
        asset = self.server.assets[asset_id]
        urls = [self.server.download_url(asset), f"{self.server.url}/blobs/{asset.id}"]
        named = [{"schemaKey": "Participant", "identifier": asset.participant}] if asset.participant else []
        self.reply(200, {"contentUrl": urls, "digest": {"dandi:dandi-etag": asset.digest}, "wasAttributedTo": named})

    def download(self, asset_id):
        asset = self.server.assets[asset_id]
        self.versions(asset.dandiset)
        if (wait := self.server.busy_until - time.monotonic()) > 0:
            self.reply(429, headers={"Retry-After": int(wait) + 1})
        elif asset.zarr:
            self.reply(400, "A Zarr asset has no download link.")
        else:
            self.reply(302, b"", {"Location": self.server.blob_url(asset)})

    def append_slash(self):
        self.reply(301, b"", {"Location": urlsplit(self.path)._replace(path=f"{urlsplit(self.path).path}/").geturl()})

    def blob(self, asset_id):
        server, asset = self.server, self.server.assets[asset_id]
        signature = self.query.get("X-Amz-Signature")
        if "Authorization" in self.headers:  # S3 takes no login, and only one credential
            return self.reply(400)
        if signature and self.command == "HEAD":  # a signature is good for one method
            return self.reply(403)
        if signature != server.signature and (signature or asset.dandiset in server.embargoed):
            return self.reply(403)
        headers = {"ETag": f'"{asset.digest}"'} if server.etags else {}
        status, first, last = 200, 0, asset.size - 1
        if server.ranges and (asked := re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))):
            status, first, last = 206, int(asked[1]), min(int(asked[2]), last)
            headers["Content-Range"] = f"bytes {first}-{last}/{asset.size}"
            if first > last:
                return self.reply(416)
        with asset.open() as file:
            file.seek(first)
            body = file.read(last + 1 - first)
        server.bytes_sent += len(body)
        return self.reply(status, body, headers)

    def page(self):
        self.reply(200, b"<!doctype html>", {"Content-Type": "text/html"})

    ROUTES: ClassVar = {
        r"/api/.*[^/]": append_slash,
        r"/api/auth/token/": token,
        r"/api/dandisets/(\d+)/": dandiset,
        r"/api/dandisets/(\d+)/versions/([^/]+)/info/": version,
        r"/api/dandisets/(\d+)/versions/([^/]+)/assets/": listing,
        r"/api/dandisets/(\d+)/versions/[^/]+/assets/([^/]+)/": metadata,
        r"/api/assets/([^/]+)/download/": download,
        r"/blobs/([^/]+)": blob,
        r"/dandiset/.*|/nwb": page,
    }
