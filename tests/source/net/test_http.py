import base64
import gzip
import logging
import random
import socket
import threading
import time
import traceback
from contextlib import closing

import pytest
import urllib3

from player.errors import InputError
from player.source.net import http
from player.source.net.addresses import printable_url
from player.source.net.byte_access import Resource
from player.source.net.cancel import CancelToken
from player.source.net.failures import Cancelled
from player.source.net.fetcher import Fetcher
from tests.support.display import wait_for
from tests.support.scripted_server import scripted_server, self_signed

CONTENT = random.Random(1).randbytes(100_000)


@pytest.fixture(autouse=True)
def _no_pauses(monkeypatch):
    monkeypatch.setattr("player.source.net.failures.RETRY_DELAYS", (0, 0))


def whole(request):
    request.reply(CONTENT)


def ranged(request, cap=None):
    first, last = map(int, request.headers["Range"].removeprefix("bytes=").split("-"))
    if body := CONTENT[first : last + 1][:cap]:
        span = f"bytes {first}-{first + len(body) - 1}/{len(CONTENT)}"
        request.reply(body, 206, {"Content-Range": span})
    else:
        request.reply(b"", 416, {"Content-Range": f"bytes */{len(CONTENT)}"})


def capped(request):
    ranged(request, cap=7000)


def redirect(location, status=302):
    return lambda request: request.reply(b"", status, {"Location": location})


def dripping(start):
    def answer(request):
        request.wfile.write(start)
        while True:
            request.wfile.write(b"x")
            time.sleep(0.02)

    return answer


def silent(request):
    request.rfile.read(1)


STALLS = [
    silent,
    dripping(b"HTTP/1.1 200 OK\r\nX-Endless: "),
    dripping(b"HTTP/1.1 200 OK\r\nContent-Length: 1000000\r\n\r\n"),
]


def fetch(url, byte_range=None, cancel=None, **options):
    with closing(Fetcher()) as fetcher:
        token = cancel or fetcher.token
        if not byte_range:
            return fetcher.document(url, token, kind="segment", **options).body
        with fetcher.download(Resource(url, byte_range), token, **options) as download:
            return b"".join(download)


def failure(url, **options):
    with pytest.raises(InputError) as caught:
        fetch(url, **options)
    return caught.value


def wait_until_no_exchange_is_left():
    wait_for(
        lambda: all(each.name != "pplay-http" for each in threading.enumerate()), "threads to end"
    )


@pytest.mark.parametrize("answer", [whole, ranged, capped])
@pytest.mark.parametrize(
    "span", [(0, 1), (16_383, 16_385), (20_000, 60_000), (99_990, 200_000), (100_000, 100_010)]
)
def test_a_range_reads_like_a_file(answer, span):
    with scripted_server(answer) as server:
        assert fetch(server.url, byte_range=span) == CONTENT[slice(*span)]


def test_the_wrong_range_is_refused():
    headers = {"Content-Range": "bytes 50-59/100"}
    with scripted_server(lambda request: request.reply(bytes(10), 206, headers)) as server:
        assert "other bytes" in str(failure(server.url, byte_range=(0, 10)))


def test_one_connection_serves_many_requests():
    with scripted_server(lambda r: ranged(r) if "Range" in r.headers else whole(r)) as server:
        for span in (None, (0, 16_384), (5, 50), None):
            assert fetch(server.url, byte_range=span) == CONTENT[slice(*span or [None])]
    assert len({request.client_address for request in server.requests}) == 1


def test_passing_faults_are_retried():
    answers = [
        lambda request: request.reply(b"", 503),
        lambda request: request.reply(b"cut", 200, {"Content-Length": 99, "Connection": "close"}),
        whole,
    ]
    with scripted_server(lambda request: answers.pop(0)(request)) as server:
        assert fetch(server.url) == CONTENT


@pytest.mark.parametrize(("status", "attempts"), [(403, 1), (404, 1), (429, 3), (500, 3)])
def test_errors_are_bounded_and_keep_secrets(status, attempts):
    with scripted_server(lambda request: request.reply(request.path.encode(), status)) as server:
        error = failure(server.url.replace("//", "//me:hush%21@") + "/a.mpd?token=hush")
    assert str(error).startswith(f"{server.url}/a.mpd: the server answered {status} ")
    assert "hush" not in "".join(traceback.format_exception(error))
    assert (len(server.requests), error.status, error.missing) == (attempts, status, status == 404)
    assert base64.b64decode(server.requests[0].headers["Authorization"].split()[1]) == b"me:hush!"


def test_a_closed_port_is_named():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        message = str(failure(f"http://127.0.0.1:{unheard.getsockname()[1]}/?hush"))
    assert "cannot connect" in message
    assert "hush" not in message


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("https://me:hush@cdn.test:8/a/b@2.mpd?hush#hush", "https://cdn.test:8/a/b@2.mpd"),
        ("http://me:hu@sh@[::1]:8/a;session=hush", "http://[::1]:8/a"),
        ("http://me:hu/sh@cdn.test/a", "http://..."),
        ("http://cdn.test/exp=1~hmac=hush/v/audio=1.ts", "http://cdn.test/.../v/audio=1.ts"),
        ("http://cdn.test/licence/eyJhbGciOiJIUzI1NiJ9.hush.hush", "http://cdn.test/licence/..."),
        ("http://cdn.test/a&b.m3u8&token=hush&more=hush", "http://cdn.test/a&b.m3u8"),
        ("data:text/plain;base64,hush", "data..."),
    ],
)
def test_addresses_are_shown_without_secrets(url, shown):
    assert printable_url(url) == shown


def test_a_redirect_keeps_the_data_but_not_the_credentials():
    with scripted_server(whole) as last, scripted_server(redirect(last.url + "/b", 307)) as first:
        url = first.url.replace("//", "//me:hush@")
        response = Fetcher().document(url, CancelToken(), json=b"question")
    assert (response.url, response.body) == (last.url + "/b", CONTENT)
    [request] = last.requests
    assert (request.command, request.body) == ("POST", b"question")
    assert not {"authorization", "cookie"} & set(map(str.lower, request.headers))


def test_only_http_is_fetched(tmp_path):
    (tmp_path / "local").write_text("private")
    address = (tmp_path / "local").as_uri()
    with scripted_server(redirect(address)) as server:
        assert "not an HTTP(S) address" in str(failure(server.url))


def test_a_redirect_loop_ends():
    with scripted_server(redirect("/again")) as server:
        assert "redirects without end" in str(failure(server.url))


@pytest.mark.parametrize("encode", [bytes, gzip.compress])
def test_the_limit_counts_decoded_bytes(encode):
    headers = {"Content-Encoding": "gzip"} if encode is gzip.compress else {}
    with scripted_server(lambda r: r.reply(encode(bytes(1 << 20)), 200, headers)) as server:
        assert fetch(server.url, limit=1 << 20) == bytes(1 << 20)
        assert "over the limit of 512 KiB" in str(failure(server.url, limit=1 << 19))


@pytest.mark.parametrize("answer", STALLS)
def test_a_stalled_or_dripping_server_times_out(answer, monkeypatch):
    monkeypatch.setattr(http, "TIMEOUT_SECONDS", 0.1)
    with scripted_server(answer) as server:
        assert "stalled" in str(failure(server.url))
        wait_until_no_exchange_is_left()


@pytest.mark.parametrize("stall", STALLS)
def test_cancelling_ends_the_call_and_its_thread(stall, monkeypatch):
    monkeypatch.setattr(http, "TIMEOUT_SECONDS", 3600)
    cancel = CancelToken()
    with scripted_server(lambda request: (cancel.cancel(), stall(request))) as server:
        assert isinstance(failure(server.url, cancel=cancel), Cancelled)
        wait_until_no_exchange_is_left()
    assert len(server.requests) == 1


def test_the_usual_proxy_variables_apply(monkeypatch):
    with scripted_server(whole) as proxy, scripted_server(whole) as origin:
        monkeypatch.setenv("http_proxy", proxy.url)
        for exempt in ("elsewhere.test", "127.0.0.1"):
            monkeypatch.setenv("no_proxy", exempt)
            fetch(f"{origin.url}/{exempt}")
    assert [request.path for request in proxy.requests] == [f"{origin.url}/elsewhere.test"]
    assert [request.path for request in origin.requests] == ["/127.0.0.1"]


def test_https_checks_the_certificate(tmp_path, monkeypatch):
    with scripted_server(whole, self_signed(tmp_path / "server.pem")) as server:
        assert "certificate is not trusted" in str(failure(server.url))
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "server.pem"))
        assert fetch(server.url) == CONTENT


@pytest.mark.parametrize(
    ("headers", "pauses"),
    [
        ({"Retry-After": "7"}, [7, 7, 7, 7]),
        ({"Retry-After": "Fri, 01 Jan 2100 00:00:00 GMT"}, []),
        ({"Retry-After": "31"}, []),
        ({"Retry-After": "0"}, [0, 0]),
        ({"Retry-After": "soon"}, [0, 0]),
    ],
)
def test_retry_after_is_honoured_within_a_limit(headers, pauses, monkeypatch):
    waited = []
    monkeypatch.setattr(CancelToken, "sleep", lambda token, seconds: waited.append(seconds))
    with scripted_server(lambda request: request.reply(b"", 503, headers)) as server:
        assert "503 Service Unavailable; try again" in str(failure(server.url))
    assert (waited, len(server.requests)) == (pauses, len(pauses) + 1)


def test_dates_are_read_by_the_servers_clock(monkeypatch):
    waited = []
    monkeypatch.setattr(CancelToken, "sleep", lambda token, seconds: waited.append(seconds))

    def answer(request):
        request.date_time_string = lambda: "Sun, 09 Sep 2001 01:46:40 GMT"
        request.reply(b"", 200 if waited else 429, {"Retry-After": "Sun, 09 Sep 2001 01:46:45 GMT"})

    with scripted_server(answer) as server:
        assert Fetcher().document(server.url, CancelToken()).date == 1_000_000_000
    assert waited == [5]


def test_cancelling_ends_the_pause_before_a_retry():
    cancel = CancelToken()

    def answer(request):
        request.reply(b"", 503, {"Retry-After": "30"})
        threading.Timer(0.1, cancel.cancel).start()

    with scripted_server(answer) as server:
        assert isinstance(failure(server.url, cancel=cancel), Cancelled)
    assert len(server.requests) == 1


def test_a_seek_spares_a_request_that_has_its_own_token():
    fetcher = Fetcher()
    reader = fetcher.token.child()
    reader.cancel()
    with scripted_server(whole) as server:
        with pytest.raises(Cancelled):
            fetcher.document(server.url, reader)
        assert fetcher.document(server.url, fetcher.token.child()).body == CONTENT
        reader.reset()
        assert fetcher.document(server.url, reader).body == CONTENT
        fetcher.token.cancel()
        reader.reset()
        for token in (reader, fetcher.token.child()):
            with pytest.raises(Cancelled):
                fetcher.document(server.url, token)
    assert (fetcher.network.requests, fetcher.network.bytes) == (2, server.sent)


def test_urllib3_logs_a_host_programs_requests_but_not_ours(caplog):
    odd = {"X-Note": "a\r\nnot a header, hush"}
    with scripted_server(lambda request: request.reply(b"a", 200, odd)) as server:
        caplog.set_level(logging.DEBUG)
        assert fetch(f"{server.url}/?token=hush") == b"a"
        assert not caplog.text
        urllib3.request("GET", f"{server.url}/theirs")
    assert "/theirs" in caplog.text
