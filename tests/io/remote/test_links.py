"""Whatever is copied from an archive's site or a paper, and which archive gets which key."""

import time

import pytest
from dandi.consts import DandiInstance, known_instances
from dandi.dandiarchive import _dandi_url_parser
from dandi_server import OWNER_KEY, PUBLISHED, DandiServer

from noisecorr.io.remote.opening import list_files, open_remote
from noisecorr.io.remote.sources import AssetLink, Assets, file_url, is_remote, parse, shown

ID, V = "12345678-1234-1234-1234-123456789abc", "0.220124.2156"
API = "https://api.dandiarchive.org/api"
COPIED = {
    f"DANDI:000121/{V}": Assets(None, "000121", V, "*"),
    "dandi download DANDI:000121/draft": Assets(None, "000121", "draft", "*"),
    "EMBER-DANDI:000005/sub-1/*": Assets("ember-dandi", "000005", None, "sub-1/*"),
    f"dandi://dandi-sandbox/000121@{V}/sub%201/": Assets("dandi-sandbox", "000121", V, "sub 1/*"),
    f"https://doi.org/10.48324/dandi.000121/{V}.": Assets("dandi", "000121", V, "*"),
    f"doi:10.60533/ember-dandi.000005/{V}/*.nwb": Assets("ember-dandi", "000005", V, "*.nwb"),
    f"https://identifiers.org/DANDI:000121/{V}": Assets("dandi", "000121", V, "*"),
    "https://dandiarchive.org/dandiset/000121?pos=1": Assets("dandi", "000121", None, "*"),
    "https://gui.dandiarchive.org/#/dandiset/000121/draft": Assets("dandi", "000121", "draft", "*"),
    f"https://lincbrain.org/dandiset/000121/{V}/files?location=a%2Fb+c&page=1": Assets("linc", "000121", V, "a/b+c/*"),
    f"{API}/dandisets/000121/versions/{V}/assets/?path=sub-1": Assets("dandi", "000121", V, "sub-1*"),
    f"{API}/dandisets/000121/versions/{V}/assets/{ID}/": AssetLink("dandi", ID),
    f"{API}/assets/{ID}/download/?content_disposition=inline": AssetLink("dandi", ID),
    f"https://neurosift.app/nwb?url={API}/assets/{ID}/download/&dandisetId=000121": AssetLink("dandi", ID),
    f"https://example.org/api/assets/{ID}/download/": None,
    f"https://api.dandiarchive.org@example.org/api/assets/{ID}/download/": None,
    "https://example.org/dandiset/000121": None,
}


@pytest.mark.parametrize("source", COPIED)
def test_what_people_copy_is_understood_without_a_server(source):
    assert is_remote(source)
    assert parse(source) == parse(shown(source)) == COPIED[source]


def test_a_viewer_gives_up_its_file_and_another_url_stays_whole():
    blob = "https://dandiarchive.s3.amazonaws.com/blobs/a"
    assert file_url(f"http://nwbexplorer.opensourcebrain.org/nwbfile={blob}") == blob
    assert file_url("s3://dandiarchive/blobs/a") == blob
    assert file_url(proxied := f"https://example.org/get?url={blob}") == proxied
    with pytest.raises(ValueError, match=r"does not know.*api_url"):
        parse("DANDI-ELSEWHERE:000001/a.nwb")


@pytest.fixture
def archives(monkeypatch, tmp_path):
    """The public archive and another, each with its own Dandiset 000021."""
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    for name in ("DANDI_INSTANCE", "DANDI_API_KEY", "LINC_API_KEY"):
        monkeypatch.delenv(name, raising=False)
    with DandiServer() as public, DandiServer() as other:
        for name, server in {"dandi": public, "linc": other}.items():
            server.asset = server.add("000021", "sub-1/a.nwb", name.encode())
            monkeypatch.setitem(known_instances, name, DandiInstance(name, f"{server.url}/site", server.api_url))
        yield public, other


def read(source, **options):
    with open_remote(source, progress=False, **options) as (file, attrs):
        return file.read(), attrs


def keys_sent(server):
    return {key for _, _, key in server.requests if key}


def test_a_link_means_its_own_archive_and_a_bare_id_the_chosen_one(archives, monkeypatch):
    monkeypatch.setenv("DANDI_INSTANCE", "linc")
    content, attrs = read("DANDI:000021")
    assert (content, attrs["dandi_instance"], attrs["source"]) == (
        b"linc",
        "linc",
        f"LINC:000021/{PUBLISHED}/sub-1/a.nwb",
    )
    for source in (f"10.48324/dandi.000021/{PUBLISHED}", f"{archives[0].url}/site/dandiset/000021"):
        assert read(source)[0] == read(list_files(source)[0].source)[0] == b"dandi"


def test_each_archive_gets_only_its_own_key(archives, monkeypatch, tmp_path):
    _, other = archives
    other.embargoed.add("000021")
    monkeypatch.setenv("DANDI_API_KEY", "of-the-public-archive")
    with pytest.raises(PermissionError, match="Set LINC_API_KEY"):
        read(other.download_url(other.asset))
    monkeypatch.setenv("LINC_API_KEY", OWNER_KEY)
    (tmp_path / "netrc").write_text("default login anonymous password me\n")
    for api_url in (other.url, other.url.upper(), f"{other.url}/api/", f"{other.url}/site/dandiset"):
        assert read("DANDI:000021", api_url=api_url)[0] == b"linc"
    assert read(other.download_url(other.asset))[0] == b"linc"
    assert keys_sent(other) == {f"token {OWNER_KEY}"}


def test_a_link_to_an_unknown_server_gets_no_key(archives, monkeypatch):
    monkeypatch.setenv("DANDI_API_KEY", OWNER_KEY)
    with DandiServer() as stranger:
        stranger.embargoed.add("000021")
        with pytest.raises(PermissionError):
            read(stranger.download_url(stranger.add("000021", "a.nwb", b"secret")))
    assert stranger.requests and not keys_sent(stranger)


def test_a_login_for_a_host_goes_to_its_files_and_never_with_a_signature(archives, tmp_path):
    (tmp_path / "netrc").write_text("machine 127.0.0.1 login me password mine\n")
    with DandiServer() as lab:
        assert read(lab.download_url(lab.add("000021", "a.nwb", b"ours")))[0] == b"ours"
    assert {(path.split("/")[1], bool(login)) for _, path, login in lab.requests} == {("api", True), ("blobs", False)}


@pytest.mark.parametrize("known", [True, False])
def test_a_download_link_waits_as_long_as_it_is_told(archives, monkeypatch, known):
    def sleep(seconds):
        server.busy_until -= seconds

    for name in ("time.sleep", "dandi.dandiapi.sleep"):
        monkeypatch.setattr(name, sleep)
    with DandiServer() as unknown:
        server = archives[0] if known else unknown
        server.busy_until = time.monotonic() + 600
        assert read(server.download_url(server.add("000021", "b.nwb", b"late")))[0] == b"late"


@pytest.mark.parametrize("status", [400, 405, 451, 501])
def test_a_lasting_refusal_does_not_say_to_try_again(archives, status):
    archives[0].fail("/dandisets/", status)
    with pytest.raises(OSError, match=f"HTTP {status}") as caught:
        read("DANDI:000021")
    assert "again" not in str(caught.value)


def test_advice_works_as_printed(archives):
    _, other = archives
    zarr = other.add("000021", "sub-1/b.nwb.zarr", b"", zarr=True)
    with pytest.raises(ValueError, match="matches 2 assets") as caught:
        read(f"{other.url}/site/dandiset/000021")
    assert read(str(caught.value).split()[-1])[0] == b"linc"
    for source in ("LINC:000021/*.zarr", other.download_url(zarr)):
        with pytest.raises(ValueError, match=r"Zarr folder.*dandi download http") as caught:
            read(source)
        link, forms = str(caught.value).split()[-1], _dandi_url_parser.known_urls[:-1]  # the last takes any URL
        assert zarr.id in link and any(form.fullmatch(link) for form, *_ in forms)


def test_an_asset_whose_metadata_was_edited_is_still_cached(archives, tmp_path):
    public, _ = archives
    read("DANDI:000021", cache=tmp_path / "cache")
    public.bytes_sent, edited = 0, public.add("000021", "sub-1/a.nwb", b"dandi")
    assert read("DANDI:000021", cache=tmp_path / "cache")[1]["asset_id"] == edited.id != public.asset.id
    assert not public.bytes_sent
