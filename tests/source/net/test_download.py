"""`Fetcher.download`: one attempt, with bytes handed on as they arrive."""

import threading
from contextlib import closing

import pytest

from player.source.net.byte_access import Resource
from player.source.net.failures import Cancelled, FetchError
from player.source.net.fetcher import Fetcher
from tests.support.scripted_server import scripted_server

CONTENT = bytes(range(256)) * 8


@pytest.fixture
def fetcher():
    with closing(Fetcher()) as fetcher:
        yield fetcher


def download(fetcher, url, byte_range=None, **options):
    with fetcher.download(Resource(url, byte_range), fetcher.token, **options) as body:
        return b"".join(body)


@pytest.mark.parametrize(
    ("byte_range", "status"), [(None, 200), ((0, None), 206), ((0, 900), 206), ((0, None), 200)]
)
def test_each_small_chunk_is_handed_on_before_the_next_is_sent(fetcher, byte_range, status):
    taken, chunks, received = threading.Semaphore(0), [bytes([n]) * 300 for n in range(3)], []

    def answer(request):
        request.send_response(status)
        request.send_header("Transfer-Encoding", "chunked")
        request.send_header("Content-Range", "bytes 0-899/*")
        request.end_headers()
        for chunk in chunks:
            request.wfile.write(b"%x\r\n%s\r\n" % (len(chunk), chunk))
            taken.acquire(timeout=20)
        request.wfile.write(b"0\r\n\r\n")

    with (
        scripted_server(answer) as server,
        fetcher.download(Resource(server.url, byte_range), fetcher.token) as body,
    ):
        assert (body.size, body.is_remote) == (None, True)
        for chunk in body:
            received.append(chunk)
            taken.release()
    assert (received, len(server.requests)) == (chunks, 1)


@pytest.mark.parametrize("byte_range", [None, (5, 50), (2000, 3000), (100, None), (2048, None)])
@pytest.mark.parametrize("place", ["file", "data", "ranges", "capped ranges", "no ranges"])
def test_every_place_gives_the_same_bytes(fetcher, tmp_path, place, byte_range):
    def answer(request):
        if place == "no ranges" or "Range" not in request.headers:
            return request.reply(CONTENT)
        first, _, last = request.headers["Range"].removeprefix("bytes=").partition("-")
        cap = int(first) + (29 if place == "capped ranges" else 9999)
        request.headers.replace_header("Range", f"bytes={first}-{min(int(last or cap), cap)}")
        return request.reply_in_range(CONTENT)

    (path := tmp_path / "segment").write_bytes(CONTENT)
    local = {"file": path.as_uri(), "data": "data:," + "".join(f"%{n:02x}" for n in CONTENT)}
    expected = CONTENT[slice(*byte_range or [None])]
    with scripted_server(answer) as server:
        resource = Resource(local.get(place, server.url), byte_range)
        with fetcher.download(resource, fetcher.token) as body:
            assert b"".join(body) == expected
    is_open_ended = byte_range and byte_range[1] is None and place not in local
    assert body.size == (None if is_open_ended else len(expected))


@pytest.mark.parametrize("byte_range", [None, (0, 99)])
@pytest.mark.parametrize("status", [200, 206, 503])
def test_a_failure_is_passing_and_is_not_retried(fetcher, status, byte_range):
    headers = {"Content-Length": 99, "Content-Range": "bytes 0-98/99", "Connection": "close"}
    with scripted_server(lambda request: request.reply(b"cut", status, headers)) as server:
        with pytest.raises(FetchError) as caught:
            download(fetcher, server.url, byte_range)
        assert (caught.value.passing, len(server.requests)) == (True, 1)


@pytest.mark.parametrize("byte_range", [None, (0, None)])
def test_the_limit_holds_where_no_length_is_stated(fetcher, byte_range):
    serving = scripted_server(lambda request: request.reply_without_length([CONTENT]))
    with serving as server, pytest.raises(FetchError, match="over the limit"):
        download(fetcher, server.url, byte_range, limit=1024)


def test_a_timeout_of_its_own_replaces_the_default(fetcher, monkeypatch):
    monkeypatch.setattr("player.source.net.http.TIMEOUT_SECONDS", 0.01)
    with scripted_server(lambda r: (threading.Event().wait(0.2), r.reply(b"late"))) as server:
        assert download(fetcher, server.url, timeout=30) == b"late"
        assert fetcher.document(server.url, fetcher.token, timeout=30).body == b"late"


def test_cancelling_ends_a_body_that_has_already_arrived(fetcher):
    token = fetcher.token.child()
    with (
        scripted_server(lambda request: request.reply(CONTENT)) as server,
        fetcher.download(Resource(server.url), token) as body,
    ):
        token.cancel()
        with pytest.raises(Cancelled):
            next(body)
