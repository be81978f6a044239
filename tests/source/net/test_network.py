"""Sources on a loopback server, and servers that fail."""

import threading

import pytest

from player.errors import DecryptionError, InputError
from tests.support.clips import RATE, VIDEO_ID, VIDEO_KEY, frame_digests
from tests.support.file_server import file_server
from tests.support.packaged import keys, package, source_of
from tests.support.reading import digest, first_frame, opened, play


@pytest.fixture(autouse=True)
def small_blocks_and_short_waits(monkeypatch):
    monkeypatch.setattr("player.source.net.remote_file._BLOCK", 8192)
    monkeypatch.setattr("player.source.net.failures.RETRY_DELAYS", (0, 0))


@pytest.mark.parametrize(
    ("kind", "ranges"),
    [
        *((kind, True) for kind in ("progressive", "key-rotation", "webm", "mpeg-ts")),
        *((kind, True) for kind in ("dash-base-cens", "dash-time-rotation", "dash-number-webm")),
        *((kind, True) for kind in ("hls-aes-128", "hls-sample-aes", "hls-ctr-byte-ranges")),
        ("progressive", False),
        ("hls-ctr-byte-ranges", False),
    ],
)
def test_over_http(workshop, kind, ranges):
    entry = package(workshop, kind)
    expected = frame_digests(source_of(workshop, kind))
    with file_server(entry.parent, ranges=ranges) as server:
        url = f"{server.url}/{entry.name}?token=1"
        assert play(url).digests == expected
        with opened(url) as source:
            for number in (80, 3, 50):
                assert digest(first_frame(source, number / RATE)) == expected[number]


def test_each_segment_is_fetched_once_and_a_seek_skips_the_earlier_ones(workshop):
    with file_server(package(workshop, "hls-cbcs").parent) as server:
        play(f"{server.url}/m.m3u8")
        paths = [request.path for request in server.requests]
        assert len(paths) == len(set(paths))
        server.requests.clear()
        play(f"{server.url}/m.m3u8", start=3.5)
        assert not {"/v2.m4s", "/v3.m4s"} & {request.path for request in server.requests}


def test_addresses_are_relative_to_where_a_redirect_leads(workshop):
    def redirect(request):
        if request.path == "/elsewhere/start":
            request.reply(status=302, headers={"Location": "/m.mpd"})
        return request.path == "/elsewhere/start"

    with file_server(package(workshop, "dash-base-cens").parent, redirect) as server:
        assert len(play(f"{server.url}/elsewhere/start").frames) == 4 * RATE


def failing(path, answer):
    return lambda request: request.path == path and (answer(request) or True)


@pytest.mark.parametrize("status", [404, 500])
def test_an_error_mid_stream_ends_playback_there(workshop, status):
    fault = failing("/v3.ts", lambda request: request.reply(status=status))
    with file_server(package(workshop, "hls-sample-aes").parent, fault) as server:
        played = play(f"{server.url}/m.m3u8", may_fail=True)
    assert played.digests == frame_digests(workshop.clear())[: 2 * RATE]
    assert str(played.error).startswith(
        f"stopped at 2.00 s: {server.url}/v3.ts: the server answered {status}"
    )


@pytest.mark.parametrize("kind", ["matroska", "cenc"])
def test_an_error_in_the_middle_of_one_file_is_not_taken_for_its_end(workshop, kind):
    entry = package(workshop, kind)

    def fault(request):
        refused = request.headers["Range"].startswith(f"bytes={8192 * 5}-")
        return refused and (request.reply(status=500) or True)

    with file_server(entry.parent, fault) as server:
        assert "the server answered 500" in str(
            play(f"{server.url}/{entry.name}", may_fail=True).error
        )


def test_a_passing_error_is_retried(workshop):
    failures = [500, 503]

    def fault(request):
        return (
            request.path == "/v2.m4s"
            and failures
            and (request.reply(status=failures.pop()) or True)
        )

    with file_server(package(workshop, "hls-cbcs").parent, fault) as server:
        assert play(f"{server.url}/m.m3u8").digests == frame_digests(workshop.clear())
    assert not failures


def test_a_stall_ends_in_an_error(workshop, monkeypatch):
    release = threading.Event()

    def stall(request):
        release.wait()

    with file_server(package(workshop, "hls-cbcs").parent, failing("/v4.m4s", stall)) as server:
        with opened(f"{server.url}/m.m3u8", audio=False) as source:
            monkeypatch.setattr("player.source.net.http.TIMEOUT_SECONDS", 0.2)
            with pytest.raises(InputError, match="the server stalled"):
                first_frame(source, 3.5)
        release.set()


@pytest.mark.parametrize("start", [0, 3.5])
def test_cancel_ends_a_stalled_read(workshop, monkeypatch, start):
    monkeypatch.setattr("player.source.net.http.TIMEOUT_SECONDS", 1000)
    release = threading.Event()

    def stall(request):
        source.cancel()
        release.wait()

    with file_server(package(workshop, "hls-cbcs").parent, failing("/v4.m4s", stall)) as server:
        with opened(f"{server.url}/m.m3u8") as source, pytest.raises(InputError, match="cancelled"):
            list(source.read(start))
        release.set()


def test_cancel_ends_a_long_seek_on_disk_too(workshop):
    with opened(workshop.clear()) as source, pytest.raises(InputError, match="cancelled"):
        source.cancel()
        first_frame(source, 3.9)


def test_a_key_that_only_a_later_segment_names_is_reported_there(workshop):
    with file_server(package(workshop, "dash-time-rotation").parent) as server:
        played = play(
            f"{server.url}/m.mpd", keys({VIDEO_ID: VIDEO_KEY}), may_fail=True, audio=False
        )
    assert len(played.frames) == 2 * RATE
    assert isinstance(played.error, DecryptionError)
    assert "needs the key for a1a2a3a4" in str(played.error)


PLAYLIST = "#EXTM3U\n{}\n#EXTINF:1,\n{}\n#EXT-X-ENDLIST\n"
MANIFEST = """<MPD mediaPresentationDuration="PT1S"><BaseURL>{}</BaseURL><Period><AdaptationSet>
<Representation mimeType="video/mp4">{}</Representation></AdaptationSet></Period></MPD>"""


@pytest.mark.parametrize(
    "template",
    [
        PLAYLIST.format("", "URL/v1.ts"),
        PLAYLIST.format('#EXT-X-MAP:URI="URL/v1.ts"', "v1.ts"),
        PLAYLIST.format('#EXT-X-KEY:METHOD=AES-128,URI="URL/key.bin"', "v1.ts"),
        "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nURL/stream_0.m3u8\n",
        MANIFEST.format("URL/v1.ts", ""),
        MANIFEST.format("", '<SegmentTemplate media="URL/v$Number$.ts" duration="1"/>'),
    ],
)
@pytest.mark.parametrize("scheme", ["file://", "FILE:"])
def test_a_remote_manifest_cannot_name_local_files(workshop, template, scheme):
    folder = package(workshop, "hls-aes-128").parent
    manifest = template.replace("URL/", f"{scheme}{folder}/").encode()
    with file_server(folder, failing("/start", lambda request: request.reply(manifest))) as server:
        played = play(f"{server.url}/start", may_fail=True)
    assert "refers to a local file, which is refused" in str(played.error)
    assert not played.items
