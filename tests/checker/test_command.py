"""`pplay check` and `player.check`: the verdict, the reports, and what must never be in them."""

import hashlib
import json
import os
import pty
import subprocess
from contextlib import suppress
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

import player
from player.cli.main import main
from tests.support.clips import audio_packets, ffmpeg
from tests.support.command import PPLAY
from tests.support.corpus import CORPUS, VIDEOS
from tests.support.file_server import file_server
from tests.support.ladder import PAIRS, found, key_list
from tests.support.licences import licence_for
from tests.support.scripted_server import scripted_server

KEYS = [f"--key={pair}" for pair in key_list()]
HOSTILE = "<script>alert(1)</script>\"'&]]>"


def run(capsys, *words):
    code = main(["check", *map(str, words), *KEYS])
    return code, *capsys.readouterr()


class Tags(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.names, self.attributes, self.text = set(), [], ""
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.names.add(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


def test_the_checksums_are_those_of_the_clear_source(ladder, workshop):
    tracks = {track["id"]: track for track in ladder().check(checksum=True)["tracks"]}
    source = f"-i {workshop.clear()} -map 0:v:0"
    packets = ffmpeg(f"{source} -c copy -f data -")
    assert tracks["hi"]["packets_md5"] == hashlib.md5(packets).hexdigest()
    assert tracks["a"]["packets_md5"] == hashlib.md5(audio_packets(workshop.clear())).hexdigest()
    assert f"MD5={tracks['hi']['md5']}" == ffmpeg(f"{source} -f md5 -").decode().strip()


def test_the_verdict_comes_first_and_sets_the_exit_code(ladder, capsys):
    stream = ladder("--clear_lead 1")
    code, out, err = run(capsys, stream / "m.mpd")
    assert (code, out.splitlines()[0], err) == (0, "PASSED: 0 errors, 3 warnings in 4 tracks", "")
    assert run(capsys, stream / "m.mpd", "--strict")[0] == 10
    assert run(capsys, stream / "m.mpd", "--strict", "--ignore", "gap,clear-lead")[0] == 0
    (stream / "lo3.m4s").unlink()
    code, out, _ = run(capsys, stream / "m.mpd", "--no-decode")
    assert (code, out[:15]) == (10, "FAILED: 1 error")
    assert "error segment-missing: video lo at 00:00:02.000" in out
    assert "Frames were not decoded" in out
    code, out, _ = run(capsys, stream / "m.mpd", "--length", "0:02")
    assert (code, out.splitlines()[-1]) == (0, "Only the first 2 s were read.")


def test_python_returns_what_json_prints(ladder, capsys):
    stream = ladder()
    (stream / "a2.m4s").unlink()
    assert json.loads(run(capsys, stream / "m.mpd", "--json")[1]) == stream.check()


def test_the_manifests_text_stays_text_and_secrets_stay_out(ladder, capsys, tmp_path):
    stream = ladder()
    stream.edit("m.m3u8", 'NAME="a"', 'NAME="<script>alert(1)</script>\'&]]>\x1b[2J\x01"')
    stream.edit("a.m3u8", r"a2\.m4s", lambda _: f"{HOSTILE}.m4s?token=s3cr3tvalue")
    xml, html = tmp_path / "c.xml", tmp_path / "c.html"
    with file_server(stream.folder) as server:
        words = [f"{server.url}/m.m3u8?auth=s3cr3tquery", "--header", "X-Token: s3cr3theader"]
        code, out, err = run(capsys, *words, "--junit", xml, "--html", html)
        printed = run(capsys, *words, "--json")[1]
    everything = out + err + printed + xml.read_text() + html.read_text()
    assert code == 10
    assert not any(secret in everything for secret in ("s3cr3t", "\x1b", *PAIRS.values()))
    (failure,) = ElementTree.parse(xml).iterfind(".//testcase[failure]")
    assert failure.get("classname").startswith("audio <script>alert(1)</script>'&]]>")
    assert ElementTree.parse(xml).find("testsuite").get("failures") == "1"
    tags = Tags(html.read_text())
    assert "script" not in tags.names
    assert "<script>alert(1)</script>" in tags.text
    assert all(value.startswith("#") for name, value in tags.attributes if name in ("href", "src"))


def test_a_licence_server_is_asked_once_for_a_key_that_tracks_share(ladder):
    key_id, key = next(iter(PAIRS.items()))
    stream = ladder("--protection_scheme cbcs", keys={key_id: key})
    with scripted_server(lambda request: request.reply(licence_for(request))) as server:
        document = player.check(stream / "m.mpd", player.Options(license_url=server.url))
    assert (found(document, "error"), len(server.requests)) == ([], 1)


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ("m.mpd --ignore clear-led", 2, "did you mean clear-lead?"),
        ("m.mpd --length 0", 2, "not a positive time"),
        ("m.mpd --checksum --no-decode", 2, "needs decoding"),
        ("m.mpd --html m.mpd", 2, "would replace an input"),
        ("m.mpd --junit hi1.m4s", 2, "choose another name"),
        ("m.mpd --junit a.xml --html a.xml", 2, "the same name"),
        ("m.mpd --html nowhere/a.html", 7, "does not exist"),
        ("absent.mpd --html a.html", 3, "no such file"),
        ("t.vtt --html a.html", 3, "not a video file or manifest"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(
    ladder, capsys, monkeypatch, words, code, message
):
    monkeypatch.chdir(folder := ladder().folder)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    exit_code, out, err = run(capsys, *words.split())
    assert (exit_code, out, err.count("\n")) == (code, "", 1)
    assert message in err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_python_refuses_a_wrong_argument_and_takes_a_file_object(workshop):
    with pytest.raises(player.UsageError, match="ignore"):
        player.check(workshop.clear(), ignore="gap")
    with workshop.clear().open("rb") as file:
        assert [track["frames"] for track in player.check(file)["tracks"]] == [96, 188]


def test_a_terminal_gets_a_progress_bar_and_no_driver_is_needed(ladder):
    ours, theirs = pty.openpty()
    command = [*PPLAY, "check", ladder() / "m.mpd", *KEYS]
    no_driver = {**os.environ, "VK_DRIVER_FILES": "/absent", "VK_ICD_FILENAMES": "/absent"}
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=theirs, env=no_driver)
    os.close(theirs)
    shown = b""
    with suppress(OSError):
        while chunk := os.read(ours, 4096):
            shown += chunk
    os.close(ours)
    assert (done.returncode, done.stdout[:6]) == (0, b"PASSED")
    assert shown.endswith(b"#] 100%\r\x1b[K")


@pytest.mark.parametrize("entry", VIDEOS, ids=lambda entry: entry["path"])
def test_the_corpus_has_no_error(entry):
    options = player.Options(keys=key_list(entry["keys"]))
    document = player.check(CORPUS / entry["path"], options)
    # That file's video and audio have one key, and both count their IVs up from the same value.
    expected = ["counter-reuse"] * (entry["path"] == "encrypted/mp4ff_cenc.mp4")
    assert [each[0] for each in found(document, "error")] == expected
    assert (document["tracks"][0]["frames"], document["not_checked"]) == (entry["frames"], [])
