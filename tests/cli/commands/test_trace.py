"""From playback with a mark, through a leak, to `pplay trace`."""

import json
import os
import struct
import zlib

import numpy as np
import pytest
from PIL import Image

import player
from player.cli.main import main
from tests.support import leaks
from tests.support.clips import ffmpeg
from tests.support.command import pplay
from tests.support.display import wait_for
from tests.support.playing import complaint, playing

SESSION = "7f3a91c2"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Holds clip.mp4, secret, and shot.png, a snapshot that is marked under that secret."""
    folder = tmp_path_factory.mktemp("trace")
    ffmpeg("-f lavfi -i testsrc2=s=640x360:r=1:d=5 -c:v libx264 -preset ultrafast clip.mp4", folder)
    (folder / "secret").write_text("sesame\n")
    marking = ["--forensic-mark", f"--session={SESSION.upper()}", "--mark-secret=secret"]
    made = pplay("snapshot", "clip.mp4", "-o", "shot.png", "--protection=off", *marking, cwd=folder)
    assert f"marked as session {SESSION}" in made.stderr
    return folder


@pytest.fixture
def trace(folder, capsys, monkeypatch):
    monkeypatch.chdir(folder)
    return lambda *words: (main(["trace", *words]), *capsys.readouterr())


def test_a_snapshot_names_its_session_given_the_secret(trace, folder):
    (folder / "typed").write_text("sesame")
    code, out, err = trace("shot.png", "--mark-secret=typed")
    assert (code, err) == (0, "")
    assert out.startswith(f"session {SESSION}, found in one picture; the chance of a false match")
    found = json.loads(trace("shot.png", "--mark-secret=typed", "--json")[1])
    assert (found["session"], found["mark_version"], found["frames"]) == (SESSION, 1, 1)
    assert 0 < found["false_match_chance"] <= float(out.split()[-1]) < 1e-9


def test_finding_none_is_a_result_with_its_own_exit_code(trace):
    code, out, err = trace("shot.png")
    assert (code, err) == (9, "")
    assert out.startswith("no mark found") and "--mark-secret" in out
    code, out, err = trace("clip.mp4", "--json")
    assert err.startswith("pplay: searching, at 00:00:03 of 00:00:05\n")
    nothing = json.loads(out)
    assert (code, nothing["session"], nothing["frames"]) == (9, None, 5)


def record(folder, coding):
    (folder / "shot.rgb").write_bytes(Image.open(folder / "shot.png").convert("RGB").tobytes())
    ffmpeg(f"-stream_loop -1 -f rawvideo -pix_fmt rgb24 -s 640x360 -i shot.rgb {coding}", folder)


@pytest.mark.parametrize(
    ("coding", "name"),
    [
        ("-t 2 -vf scale=854:480 -c:v libx264 -crf 28 -pix_fmt yuv420p", "leak.mp4"),
        ("-t 0.2 -vf setsar=1,scale=424:360 -c:v libx264 -crf 16 -pix_fmt yuv420p10le", "thin.mkv"),
    ],
)
def test_a_recording_is_traced(trace, folder, coding, name):
    record(folder, f"{coding} {name}")
    code, out, err = trace(name, "--mark-secret=secret", "--json")
    assert (code, json.loads(out)["session"]) == (0, SESSION), err


def test_the_frames_before_a_fault_still_count(trace, folder):
    first_hidden = "-vf drawbox=t=fill:enable=not(n)"
    coding = "-c:v libx264 -preset ultrafast -crf 12 -pix_fmt yuv420p -g 10 -hls_time 0.4"
    record(folder, f"-t 0.8 {first_hidden} {coding} part.m3u8")
    (folder / "part1.ts").unlink()
    code, out, err = trace("part.m3u8", "--mark-secret=secret")
    (line,) = err.splitlines()
    assert "stopped at" in line and "part1.ts" in line
    assert code == 0 and out.startswith(f"session {SESSION}")


def test_a_picture_is_known_by_its_content(trace, folder):
    shot = Image.open(folder / "shot.png").convert("RGB")
    deep = Image.fromarray(np.asarray(shot.convert("L")) * np.uint16(257))
    for picture, format in ((deep, "PNG"), (shot.convert("CMYK"), "JPEG"), (shot, "WEBP")):
        picture.save(folder / "misnamed.mp4", format, quality=95)
        assert trace("misnamed.mp4", "--mark-secret=secret")[1].startswith(f"session {SESSION}")


def png_claiming(width, height):
    def chunk(body):
        return struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))

    header = chunk(b"IHDR" + struct.pack(">2I5B", width, height, 8, 0, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT" + zlib.compress(bytes(99)))


def test_a_bad_file_gets_one_line(trace, folder):
    Image.open(folder / "shot.png").convert("RGB").save(folder / "whole.jpg")
    bad = {
        "wide.png": (png_claiming(10_000, 10_000), "over the limit"),
        "vast.png": (png_claiming(2**30, 2**30), "over the limit"),
        "thin.png": (png_claiming(1, 50_000_000), "over the limit"),
        "long.png": (png_claiming(9, 9), "over the limit"),
        "cut.png": ((folder / "shot.png").read_bytes()[:9000], "truncated"),
        "cut.jpg": ((folder / "whole.jpg").read_bytes()[:9000], "truncated"),
        "stub.jpg": (b"\xff\xd8\xff", "truncated"),
        "cut.mp4": ((folder / "clip.mp4").read_bytes()[:9000], ""),
        "notes.txt": (b"not a picture\n" * 99, "no PNG, JPEG"),
        "empty.png": (b"", "empty"),
    }
    for name, (content, _) in bad.items():
        (folder / name).write_bytes(content)
    os.truncate(folder / "long.png", 1 << 30)
    os.mkfifo(folder / "pipe")
    pplay("encrypt", "clip.mp4", "locked.mp4", cwd=folder)
    causes = {name: cause for name, (_, cause) in bad.items()}
    causes |= {"pipe": "not an ordinary", "absent": "no such file", "locked.mp4": "encrypted"}
    for name, cause in causes.items():
        code, out, err = trace(name)
        (line,) = err.splitlines()
        assert (code, out) == (3, ""), line
        assert name in line and cause in line and "; " in line


@pytest.mark.parametrize(
    ("flags", "code", "cause"),
    [
        (["--session=7f3a91c"], 2, "8 hex digits"),
        (["--mark-secret=secret"], 2, "add --forensic-mark"),
        (["--forensic-mark", "--mark-secret=/dev/null"], 3, "empty"),
        (["--forensic-mark", "--mark-secret=secret", "--report=secret"], 2, "secret"),
    ],
)
def test_playback_refuses(folder, flags, code, cause):
    assert cause in complaint(pplay("clip.mp4", "--headless", *flags, cwd=folder), code)


def test_the_api_and_the_report_name_the_session_and_never_the_secret(folder):
    marking = {"forensic_mark": True, "mark_secret": folder / "secret"}
    options = player.Options(headless=True, untimed=True, validation="above", **marking)
    said = []
    with player.Player(folder / "clip.mp4", options, notify=said.append) as running:
        report = running.run()
    assert report["session"] == running.session
    assert report["forensic_mark"] == {"version": 1, "secret": True}
    assert f"marked as session {running.session}" in said[-1]
    assert "sesame" not in f"{report}{said}{options}"


def test_a_grab_of_the_protected_window_is_traced_and_a_key_shows_the_mark(folder, display):
    def picture():
        return np.asarray(display.grab(), float)[150:350, 200:700]

    flags = ["--forensic-mark", f"--session={SESSION}", "--protection=emulated", "--validate"]
    with playing(
        folder / "clip.mp4", *flags, "--pause", "--geometry=800x450+90+60", env=display.env
    ):
        wait_for(lambda: picture().std() > 30, "the picture")
        wait_for(lambda: leaks.traced(display.grab()) == int(SESSION, 16), "the mark")
        hidden = picture()
        display.xdotool("mousemove", 400, 200, "key", "w")
        wait_for(lambda: np.median(np.abs(picture() - hidden).max(-1)) > 2, "the amplified mark")
