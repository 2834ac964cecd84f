"""The real DANDI client and remfile, against a loopback server."""

import io
import logging
import socket
import traceback
from contextlib import suppress

import numpy as np
import pytest
from dandi_server import OWNER_KEY, PUBLISHED, SIGNATURE, STRANGER_KEY, DandiServer, closed_port_url
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from noisecorr import NoisecorrWarning
from noisecorr.io.remote.opening import list_files, open_remote
from noisecorr.io.remote.sources import is_remote
from noisecorr.io.remote.stream import BLOCK

CONTENT = np.random.default_rng(0).bytes(10 * BLOCK + 17)
OTHER = CONTENT[::-1]
PATH = "sub-1/sub-1_behavior+ecephys.nwb"
SOURCE = f"DANDI:000021/{PATH}"


@pytest.fixture
def server(monkeypatch):
    with DandiServer() as server:
        server.asset = server.add("000021", PATH, CONTENT)
        monkeypatch.setenv("DANDI_INSTANCE", server.api_url)
        monkeypatch.delenv("DANDI_API_KEY", raising=False)
        monkeypatch.setattr("builtins.input", lambda *_: pytest.fail("prompted for a key"))
        yield server


@pytest.fixture
def no_waiting(monkeypatch):
    """Skip the pauses between retries, for faults that never heal."""
    monkeypatch.setattr("time.sleep", lambda seconds: None)


def read(source=SOURCE, **options):
    with open_remote(source, progress=False, **options) as (file, attrs):
        return file.read(10**7), attrs


def test_what_counts_as_remote(tmp_path):
    assert all(map(is_remote, ["DANDI:000021/a", "dandi:000021", "HTTPS://host/a.nwb", "http://host/a.nwb"]))
    assert not any(map(is_remote, ["a.nwb", "dandi/a.nwb", "C:/http/a.nwb", tmp_path, None]))


def test_the_newest_published_version_is_the_default_and_is_recorded(server):
    server.add("000021", PATH, OTHER, version="draft")
    server.add("000021", PATH, b"old", version="0.200101.0000")
    assert read("DANDI:21/*ECEPHYS.nwb") == (
        CONTENT,
        {
            "source": f"DANDI:000021/{PUBLISHED}/{PATH}",
            "dandi_instance": server.api_url,
            "dandiset": "000021",
            "dandiset_version": PUBLISHED,
            "asset_id": server.asset.id,
            "asset_digest": server.asset.digest,
        },
    )
    assert read(version="draft")[0] == read(f"DANDI:000021/draft/{PATH}")[0] == OTHER
    assert read("DANDI:000021/0.200101.0000")[0] == b"old"


def test_an_unpublished_dandiset_gives_its_draft(server):
    server.add("000022", "a.nwb", OTHER, version="draft")
    assert read("DANDI:000022/a.nwb")[1]["dandiset_version"] == "draft"


def test_api_url_wins_over_the_environment(server, monkeypatch):
    monkeypatch.setenv("DANDI_INSTANCE", closed_port_url())
    assert read(api_url=server.api_url + "/")[0] == read(api_url=server.url)[0] == CONTENT


def test_listing_reads_every_page_and_pins_each_asset(server):
    server.page_size = 3
    added = [server.add("000021", f"sub-2/{number:02}.nwb", bytes([number])) for number in range(14)]
    listed = list_files("DANDI:000021/sub-2/*")
    assert listed == [(f"DANDI:000021/{PUBLISHED}/{asset.path}", asset.digest, asset.id) for asset in added]
    assert read(listed[13].source)[0] == bytes([13])
    with pytest.raises(ValueError, match=r"matches 14 assets: sub-2/00.nwb, sub-2/01.nwb, .* and 2 more"):
        read("DANDI:000021/sub-2/*")


def test_an_exact_path_wins_over_its_namesake_in_another_case(server):
    server.add("000021", PATH.upper(), OTHER)
    assert [read(file.source)[0] for file in list_files("DANDI:000021")] == [OTHER, CONTENT]


@pytest.mark.parametrize(
    ("source", "options", "error", "message"),
    [
        ("DANDI:000099/*", {}, FileNotFoundError, "no Dandiset 000099"),
        ("DANDI:000099/*", {"version": "draft"}, FileNotFoundError, "no Dandiset 000099"),
        (SOURCE, {"version": "0.1.2"}, FileNotFoundError, f"no version 0.1.2. Its newest is {PUBLISHED}"),
        (SOURCE, {"version": "draft"}, FileNotFoundError, "That version is empty"),
        ("DANDI:000021/sub-1_behavior", {}, FileNotFoundError, "Paths that contain it: sub-1/sub-1_behavior"),
        ("DANDI:000021/sub-?/*", {}, FileNotFoundError, r"look like sub-1/.*only \* is special"),
        ("DANDI:allen/*", {}, ValueError, "names no Dandiset"),
        ("DANDI:000021/draft/*", {"version": PUBLISHED}, ValueError, "Give one"),
        (SOURCE, {"api_url": "nowhere"}, ValueError, "api_url must be the URL of a DANDI API"),
        (SOURCE, {"cache": True}, ValueError, "cache must be a folder"),
        (SOURCE, {"cache": __file__}, OSError, "Cannot keep a cache"),
    ],
)
def test_mistakes_are_named(server, source, options, error, message):
    with pytest.raises(error, match=message):
        read(source, **options)


def test_zarr_assets_are_refused_by_name(server):
    server.add("000021", "a.nwb.zarr", b"", zarr=True)
    with pytest.raises(ValueError, match="Zarr folder"):
        read("DANDI:000021/*.zarr")


def test_a_web_page_is_taken_for_neither_a_file_nor_an_api(server):
    with pytest.raises(ValueError, match="is a web page"):
        read(f"{server.url}/dandiset/about")
    with pytest.raises(ConnectionError, match="does not answer like a DANDI API"):
        read(api_url=f"{server.url}/dandiset")


@pytest.mark.parametrize(
    ("key", "message"),
    [("", "Set DANDI_API_KEY"), ("mistyped", "not valid"), ("two\nlines", "not valid"), (STRANGER_KEY, "its owners'")],
)
def test_an_embargo_is_explained_without_a_prompt(server, monkeypatch, key, message):
    server.embargoed.add("000021")
    monkeypatch.setenv("DANDI_API_KEY", key)
    with pytest.raises(PermissionError, match=message) as caught:
        read()
    assert not key or key not in str(caught.value)


def test_an_owner_reads_embargoed_data_and_no_secret_escapes(server, monkeypatch, caplog, capsys, tmp_path):
    server.embargoed.add("000021")
    monkeypatch.setenv("DANDI_API_KEY", OWNER_KEY + "\n")
    caplog.set_level(logging.DEBUG)
    caplog.set_level(logging.DEBUG, "dandi")
    with open_remote(SOURCE, cache=tmp_path) as (file, attrs):
        assert file.read() == CONTENT
    progress = capsys.readouterr().err
    assert "/blobs/" in caplog.text and "Streaming sub-1_behavior" in progress
    shown = f"{attrs} {file!r} {caplog.text} {progress} {list(tmp_path.rglob('*'))}"
    assert OWNER_KEY not in shown and SIGNATURE not in shown
    assert {key for _, path, key in server.requests if path.startswith("/blobs/")} == {None}


def test_the_key_is_not_sent_for_public_data(server, monkeypatch):
    monkeypatch.setenv("DANDI_API_KEY", "stale")
    assert read()[0] == CONTENT
    assert {key for _, _, key in server.requests} == {None}


@pytest.mark.parametrize("by_url", [False, True])
def test_the_redirect_is_followed_again_only_when_the_signature_expires(server, by_url):
    def redirects():
        return sum("/download/" in path for _, path, _ in server.requests)

    with open_remote(server.download_url(server.asset) if by_url else SOURCE, progress=False) as (file, _):
        pieces = [file.read(BLOCK)]
        at_first = redirects()
        pieces += [file.read(BLOCK), file.read(BLOCK)]
        assert redirects() == at_first
        server.signature = "renewed"
        assert b"".join([*pieces, file.read()]) == CONTENT
        assert redirects() == at_first + 1


def test_a_url_is_recorded_without_its_credentials(server):
    url = server.blob_url(server.asset).replace("://", "://user:password@")
    assert read(url) == (CONTENT, {"source": f"{server.url}/blobs/{server.asset.id}"})


@pytest.mark.parametrize(
    ("where", "how"),
    [("/dandisets/", 503), ("/dandisets/", "drop"), ("/dandisets/", "cut")]
    + [("/blobs/", how) for how in (503, "drop", "cut")],
)
def test_a_passing_fault_is_survived(server, capsys, where, how):
    server.fail(where, how)
    assert read()[0] == CONTENT
    assert not server.faults and not capsys.readouterr().err


def test_a_url_survives_a_503(server):
    server.fail("/blobs/", 503, times=2)
    assert read(server.blob_url(server.asset))[0] == CONTENT


@pytest.mark.parametrize(
    ("where", "how", "error", "message"),
    [
        ("/dandisets/", 503, ConnectionError, "HTTP 503"),
        ("/dandisets/", "cut", ConnectionError, "connection broke"),
        ("/download/", 404, FileNotFoundError, "no file at DANDI:000021"),
        ("/blobs/", 404, FileNotFoundError, "no file at DANDI:000021"),
        ("/blobs/", 403, PermissionError, "refuses access"),
        ("/blobs/", 503, ConnectionError, "HTTP 503"),
        ("/blobs/", "cut", ConnectionError, "connection was lost"),
        ("/blobs/", "drop", ConnectionError, "connection was lost"),
    ],
)
def test_a_lasting_fault_ends_in_a_plain_error(server, no_waiting, where, how, error, message):
    server.fail(where, how, times=50)
    with pytest.raises(error, match=message) as caught:
        read()
    assert server.faults, "it never gave up"
    assert SIGNATURE not in "".join(traceback.format_exception(caught.value))


def test_a_failed_read_cannot_be_swallowed(server):
    server.fail("/blobs/", 404)
    with pytest.raises(FileNotFoundError), open_remote(SOURCE, progress=False) as (file, _), suppress(OSError):
        file.read(1)


def test_offline_fails_after_a_few_tries_with_a_plain_message(caplog):
    nowhere = closed_port_url()
    for source in (SOURCE, f"{nowhere}/a.nwb?token={SIGNATURE}"):
        caplog.clear()
        with pytest.raises(ConnectionError, match=r"Could not reach 127\.0\.0\.1") as caught:
            read(source, api_url=nowhere)
        assert caplog.text.count("Retrying") == 2
        assert SIGNATURE not in caplog.text + "".join(traceback.format_exception(caught.value))


def test_a_server_that_accepts_and_says_nothing_is_given_up_on(monkeypatch, no_waiting):
    monkeypatch.setattr("noisecorr.io.remote.network.TIMEOUT", (0.05, 0.05))
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(ConnectionError, match="does not answer"):
        read(api_url=f"http://127.0.0.1:{silent.getsockname()[1]}")


def test_urls_that_cannot_be_streamed_are_named(server):
    with pytest.raises(FileNotFoundError, match="HTTP 404"):
        read(f"{server.url}/absent.nwb")
    with pytest.raises(ValueError, match="not a valid URL"):
        read("http://")
    with pytest.raises(ValueError, match="is empty"):
        read(server.blob_url(server.add("000021", "empty", b"")))
    server.ranges = False
    with pytest.raises(ValueError, match="cannot send parts"):
        read(server.blob_url(server.asset))


@pytest.mark.parametrize(("etags", "replacement"), [(True, OTHER), (False, OTHER + b"more")], ids=["etag", "size"])
def test_a_file_replaced_while_it_is_read_is_an_error(server, etags, replacement):
    server.etags = etags
    url = server.blob_url(server.asset)
    with pytest.raises(OSError, match="changed on the server"), open_remote(url, progress=False) as (file, _):
        file.read(1)
        server.asset.replace(replacement)
        file.read()


@settings(max_examples=25, derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.tuples(st.integers(0, 11 * BLOCK), st.integers(0, 4 * BLOCK)), max_size=6), st.booleans())
def test_any_reads_agree_with_the_file_in_memory(server, tmp_path, monkeypatch, reads, cached):
    monkeypatch.setattr("noisecorr.io.remote.stream._BLOCKS_IN_MEMORY", 2)
    twin = io.BytesIO(CONTENT)
    with open_remote(SOURCE, cache=tmp_path if cached else None, progress=False) as (file, _):
        assert file.seek(0, io.SEEK_END) == len(CONTENT)
        for position, length in reads:
            file.seek(position), twin.seek(position)
            assert (file.read(length), file.tell()) == (twin.read(length), twin.tell())


def test_a_long_read_earns_no_read_ahead_after_a_jump(server):
    with open_remote(SOURCE, progress=False) as (file, _):
        file.read(5 * BLOCK)
        file.seek(7 * BLOCK)
        file.read(1)
    assert server.bytes_sent == 6 * BLOCK


def test_small_reads_in_sequence_share_requests(server):
    server.add("000021", PATH, CONTENT * 10)
    with open_remote(SOURCE, progress=False) as (file, _):
        assert file.read() == CONTENT * 10
    assert sum(path.startswith("/blobs/") for _, path, _ in server.requests) < 15  # for 101 blocks


def test_a_warm_cache_transfers_nothing_even_under_a_new_signature(server, tmp_path):
    read(cache=tmp_path)
    server.signature, server.bytes_sent = "renewed", 0
    assert read(cache=tmp_path)[0] == CONTENT
    assert server.bytes_sent == 0


def test_damaged_cache_blocks_are_fetched_again(server, tmp_path):
    read(cache=tmp_path)
    (folder,) = tmp_path.iterdir()
    (folder / "1").write_bytes((folder / "1").read_bytes()[:-5])
    (folder / "3").write_bytes((folder / "3").read_bytes()[:-5] + b"wrong")
    (folder / "5").write_bytes((folder / "6").read_bytes())
    (folder / "7").write_bytes(b"")
    server.bytes_sent = 0
    assert read(cache=tmp_path)[0] == read(cache=tmp_path)[0] == CONTENT
    assert server.bytes_sent == 4 * BLOCK


@pytest.mark.parametrize("by_url", [False, True])
def test_the_cache_never_serves_a_replaced_file(server, tmp_path, by_url):
    source = server.blob_url(server.asset) if by_url else SOURCE
    assert read(source, cache=tmp_path)[0] == CONTENT
    server.asset.replace(OTHER)
    assert read(source, cache=tmp_path)[0] == OTHER


def test_a_file_with_no_etag_is_not_cached(server, tmp_path):
    server.etags = False
    with pytest.warns(NoisecorrWarning, match="not cached"):
        assert read(server.blob_url(server.asset), cache=tmp_path)[0] == CONTENT
    assert not list(tmp_path.iterdir())


def test_loading_outlives_its_cache(server, tmp_path):
    with open_remote(SOURCE, cache=tmp_path, progress=False) as (file, _):
        next(tmp_path.iterdir()).rmdir()
        with pytest.warns(NoisecorrWarning, match="goes on without it") as caught:
            assert file.read() == CONTENT
    assert len(caught) == 1
