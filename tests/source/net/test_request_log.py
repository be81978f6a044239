"""The request log, and the network options as each command takes them."""

import json
import threading
from pathlib import Path

import pytest

import player
from player.playback.single_frame import take_snapshot
from player.source.net.failures import Cancelled
from player.source.net.fetcher import Fetcher
from player.source.net.network import open_network
from player.source.net.request_log import RequestRecord
from tests.support.clips import VIDEO_ID, VIDEO_KEY
from tests.support.command import pplay
from tests.support.file_server import file_server
from tests.support.licences import licence_for
from tests.support.packaged import package
from tests.support.scripted_server import scripted_server

STORED = json.loads((Path(__file__).parent / "request_log_1.jsonl").read_text())


def lines_of(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def logging_to(path, location="", **fields):
    return Fetcher(open_network(str(location), player.Options(request_log=path, **fields)))


@pytest.mark.parametrize(
    "command",
    ["probe --checksum", "snapshot -o s.png --protection off", "play --headless --frames 2"],
)
def test_each_command_sends_its_headers_and_logs_no_secret(workshop, tmp_path, command):
    def guard(request):
        is_licence = request.path.startswith("/licence")
        if request.headers["Authorization"] != f"Bearer hush-{'licence' if is_licence else 'cdn'}":
            request.reply(status=401)
        elif is_licence:
            request.reply(licence_for(request), headers={"Set-Cookie": "id=hush"})
        else:
            return False
        return True

    (tmp_path / "token").write_text("Authorization: Bearer hush-licence\n")
    with file_server(package(workshop, "cenc").parent, guard) as server:
        done = pplay(
            *command.split(),
            f"{server.url}/v.mp4?hush",
            *("--license-url", f"{server.url}/licence?hush", "--license-header", "@token"),
            *("--header", "Authorization: Bearer hush-cdn", "--request-log", "log"),
            cwd=tmp_path,
        )
    assert done.returncode == 0, done.stderr
    file, licence = lines = lines_of(tmp_path / "log")
    assert {name: type(file[name]) for name in STORED} == {n: type(v) for n, v in STORED.items()}
    assert (file["url"], file["range"], file["status"]) == (f"{server.url}/v.mp4", "0-524287", 206)
    assert (licence["kind"], licence["method"], licence["status"]) == ("licence", "POST", 200)
    assert sum(line["bytes"] for line in lines) == server.sent
    said = (tmp_path / "log").read_text() + done.stdout + done.stderr
    assert not any(secret in said for secret in ("hush", VIDEO_KEY))


def test_an_unquoted_header_is_not_repeated():
    done = pplay("probe", "clip.mp4", "--header", "Authorization:", "Bearer", "hush")
    assert done.returncode == 2
    assert "quote each" in done.stderr
    assert "Bearer" not in done.stderr


def test_redirects_retries_and_abandoned_requests_are_logged(tmp_path, monkeypatch):
    monkeypatch.setattr("player.source.net.failures.RETRY_DELAYS", (0, 0))
    fetcher, release = logging_to(tmp_path / "log"), threading.Event()
    answers = [
        lambda request: request.reply(status=503),
        lambda request: request.reply(status=302, headers={"Location": "/b?hush"}),
        lambda request: (fetcher.close(), release.wait()),
    ]
    with scripted_server(lambda request: answers.pop(0)(request)) as server:
        with pytest.raises(Cancelled):
            fetcher.document(f"{server.url}/a", fetcher.token)
        release.set()
    assert [
        (line["url"][-2:], line["status"], line["error"]) for line in lines_of(tmp_path / "log")
    ] == [
        ("/a", 503, "the server answered 503 Service Unavailable"),
        ("/a", 302, None),
        ("/b", None, "cancelled"),
    ]
    assert fetcher.network.requests == 3


@pytest.mark.parametrize("name", ["clip.log", "keys.json", "headers.log", "segment.ts"])
def test_the_log_replaces_no_input(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    Path(name).write_text(content := f"{VIDEO_ID}: {VIDEO_KEY}")
    headers = ["@headers.log"] if name == "headers.log" else []
    with pytest.raises(player.UsageError, match="choose another name"):
        logging_to(name, "clip.log", key_files=["keys.json"], headers=headers)
    assert Path(name).read_text() == content


def test_an_earlier_log_is_replaced(tmp_path):
    (tmp_path / "requests").write_text(json.dumps(STORED))
    logging_to(tmp_path / "requests").close()
    assert not lines_of(tmp_path / "requests")


def test_a_full_disk_is_an_error():
    with scripted_server(lambda request: request.reply()) as server:
        fetcher = logging_to("/dev/full")
        with pytest.raises(player.OutputError, match="/dev/full: cannot write it"):
            fetcher.document(server.url, fetcher.token)
        with pytest.raises(player.OutputError):
            fetcher.document(server.url, fetcher.token)
        with pytest.raises(player.OutputError, match="/dev/full: cannot write it"), fetcher.network:
            pass
    assert len(server.requests) == 1


@pytest.mark.parametrize("run", [player.play, player.probe, take_snapshot])
def test_a_log_failure_that_no_request_reports_still_fails_the_run(
    workshop, tmp_path, monkeypatch, run
):
    """As when the disk fills on a request whose answer nobody waits for."""

    def open_with_a_stray_request(*arguments):
        network = open_network(*arguments)
        network.begin(RequestRecord("key", "GET", "a key", None))
        return network

    monkeypatch.setattr("player.source.net.network.open_network", open_with_a_stray_request)
    options = player.Options(headless=True, frames=1, protection="off", request_log="/dev/full")
    more = [tmp_path / "s.png", print] if run is take_snapshot else []
    with pytest.raises(player.OutputError, match="/dev/full: cannot write it"):
        run(str(workshop.clear()), options, *more)
