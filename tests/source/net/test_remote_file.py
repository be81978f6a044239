"""What a file or manifest costs in requests and bytes, on servers of every sort."""

import gzip
import random
from contextlib import closing
from itertools import count, repeat

import pytest

from player.errors import InputError
from player.source.net.byte_access import Resource
from player.source.net.fetcher import Fetcher
from tests.support.scripted_server import scripted_server

BLOCK = 8192
CONTENT = random.Random(1).randbytes(50 * BLOCK + 77)
GZIP = {"Content-Encoding": "gzip"}
SERVERS = {
    "ranges": lambda request, body: request.reply_in_range(body),
    "no ranges": lambda request, body: request.reply(body),
    "no length": lambda request, body: request.reply_without_length([body]),
    "gzip": lambda request, body: request.reply(gzip.compress(body, 1), headers=GZIP),
    "ranges of gzip": lambda request, body: request.reply_in_range(gzip.compress(body, 1), GZIP),
}


@pytest.fixture
def fetcher(monkeypatch):
    monkeypatch.setattr("player.source.net.remote_file._BLOCK", BLOCK)
    monkeypatch.setattr("player.source.net.failures.RETRY_DELAYS", (0, 0))
    with closing(Fetcher()) as fetcher:
        yield fetcher


def read_through(data):
    return b"".join(data.read(offset, 5000) for offset in range(0, data.end, 5000))


@pytest.mark.parametrize("sort", SERVERS)
def test_a_file_is_sent_once_and_reads_like_one_on_disk(fetcher, sort):
    with scripted_server(lambda request: SERVERS[sort](request, CONTENT)) as server:
        data = fetcher.open_file(server.url, fetcher.token)
        assert read_through(data) == CONTENT
        assert len(server.requests) == {"ranges": 51, "ranges of gzip": 2}.get(sort, 1)
        assert server.sent < len(CONTENT) + 2 * BLOCK
        chance = random.Random(sort)
        for _ in range(20):
            offset, size = chance.randrange(len(CONTENT) + BLOCK), chance.randrange(3 * BLOCK)
            assert data.read(offset, size) == CONTENT[offset : offset + size]
        assert sort == "ranges" or len(server.requests) <= 2


def test_without_ranges_only_what_is_read_is_downloaded(fetcher):
    with scripted_server(lambda request: request.reply(bytes(32 << 20))) as server:
        assert fetcher.open_file(server.url, fetcher.token).end == 32 << 20
        fetcher.close()
    assert fetcher.network.bytes < 1 << 20


def test_segments_that_share_a_file_share_its_download_until_it_grows(fetcher):
    held = [len(CONTENT) // 2]
    with scripted_server(lambda request: request.reply(CONTENT[: held[0]])) as server:
        for start in range(0, len(CONTENT) - BLOCK, BLOCK):
            held[0] = held[0] if start + BLOCK <= held[0] else len(CONTENT)
            with fetcher.download(
                Resource(server.url, (start, start + BLOCK)), fetcher.token
            ) as part:
                assert b"".join(part) == CONTENT[start : start + BLOCK]
    assert len(server.requests) == 2


@pytest.mark.parametrize("path", ["/m.m3u8?a=1", "/manifest"])
@pytest.mark.parametrize("sort", SERVERS)
def test_a_manifest_that_is_made_for_each_request_is_one_answer(fetcher, sort, path):
    edition = count(1)

    def answer(request):
        SERVERS[sort](request, bytes([next(edition)]) + CONTENT + bytes([len(server.requests)]))

    with scripted_server(answer) as server:
        manifest = fetcher.open_file(server.url + path, fetcher.token).whole(1 << 20, "a manifest")
    last = bytes([len(server.requests)])
    assert manifest == last + CONTENT + last
    is_found_out_late = path == "/manifest" and sort.startswith("ranges")
    assert len(server.requests) <= (3 if is_found_out_late else 1)
    assert path == "/manifest" or "Range" not in server.requests[0].headers


@pytest.mark.parametrize("path", ["/m.mpd", "/manifest"])
def test_the_limit_holds_for_an_answer_that_never_ends(fetcher, path):
    with scripted_server(lambda r: r.reply_without_length(repeat(bytes(BLOCK)))) as server:
        with pytest.raises(InputError, match="over the limit of 1 MiB for a manifest"):
            fetcher.open_file(server.url + path, fetcher.token).whole(1 << 20, "a manifest")
        with pytest.raises(InputError, match="over the limit of 1 MiB for a manifest"):
            fetcher.document(server.url + path, fetcher.token, 1 << 20)
        fetcher.close()
    assert (len(server.requests), fetcher.network.bytes < 4 << 20) == (2, True)


def test_a_file_that_never_ends_is_refused(fetcher, monkeypatch):
    monkeypatch.setattr("player.source.net.remote_file.UNSTATED_SPOOL_LIMIT", 1 << 20)
    with scripted_server(lambda r: r.reply_without_length(repeat(bytes(BLOCK)))) as server:
        with pytest.raises(InputError, match="over the limit of 1 MiB"):
            read_through(fetcher.open_file(server.url, fetcher.token))
        fetcher.close()


@pytest.mark.parametrize("changes", [False, True])
def test_a_broken_download_goes_on_unless_the_file_has_changed(fetcher, changes):
    def answer(request):
        if len(server.requests) == 1:
            cut = {"Content-Length": len(CONTENT), "Connection": "close"}
            request.reply(CONTENT[:300_000], headers=cut)
        else:
            request.reply(CONTENT[::-1] if changes else CONTENT)

    with scripted_server(answer) as server:
        data = fetcher.open_file(server.url, fetcher.token)
        if changes:
            with pytest.raises(InputError, match="changed on the server"):
                read_through(data)
        else:
            assert read_through(data) == CONTENT
    assert len(server.requests) == 2


@pytest.mark.parametrize(
    ("later", "is_same_file"),
    [(CONTENT + b"more", True), (b"other" + CONTENT, False), (CONTENT[:-1], False)],
    ids=["grown", "replaced", "shorter"],
)
def test_two_files_are_not_stitched_together(fetcher, later, is_same_file):
    with scripted_server(lambda r: r.reply_in_range(later if opened else CONTENT)) as server:
        opened = None
        opened = fetcher.open_file(server.url, fetcher.token)
        if is_same_file:
            assert read_through(opened) == CONTENT
        else:
            with pytest.raises(InputError, match="changed on the server"):
                read_through(opened)


def test_a_redirect_is_asked_again_when_its_target_runs_out(fetcher):
    uses = {}

    def answer(request):
        if request.path == "/film":
            uses[target := f"/signed?{len(uses)}"] = 0
            request.reply(status=302, headers={"Location": target})
        else:
            uses[request.path] += 1
            request.reply_in_range(CONTENT) if uses[request.path] <= 20 else request.reply(b"", 403)

    with scripted_server(answer) as server:
        assert read_through(fetcher.open_file(f"{server.url}/film", fetcher.token)) == CONTENT
    assert list(uses.values()) == [21, 21, 11]
