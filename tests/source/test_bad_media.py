"""Bad input plays as far as it can, or gets one clear line."""

import os
import random
import re
import shutil

import pytest

from player.errors import InputError
from player.model.events import discard
from player.source.description import probe
from player.source.preferences import TrackPreferences
from tests.support.clips import RATE, ffmpeg, frame_digests
from tests.support.mp4_editing import parse
from tests.support.packaged import keys, package, source_of
from tests.support.reading import digest, first_frame, opened, play


def altered(workshop, kind, folder, change, name=None):
    entry = package(workshop, kind)
    copy = shutil.copytree(entry.parent, folder / "copy")
    target = copy / (name or entry.name)
    target.write_bytes(change(target.read_bytes()))
    return copy / entry.name


@pytest.mark.parametrize("share", [0.4, 0.55, 0.9])
@pytest.mark.parametrize(
    ("kind", "name"),
    [
        *((kind, None) for kind in ("cenc", "key-rotation", "fragmented", "progressive-hevc")),
        *((kind, None) for kind in ("webm", "matroska", "mpeg-ts")),
        ("dash-base-cens", "v.mp4"),
        ("hls-muxed-byte-ranges", "m.ts"),
    ],
)
def test_a_truncated_file_plays_as_far_as_it_goes_and_says_where(
    workshop, tmp_path, kind, name, share
):
    path = altered(workshop, kind, tmp_path, lambda data: data[: int(len(data) * share) | 1], name)
    expected = frame_digests(source_of(workshop, kind))
    played = play(path)
    count = len(played.frames)
    assert (share - 0.15) * len(expected) < count < len(expected)
    assert played.digests[:-4] == expected[: count - 4]
    said = re.search(r"truncated: it ended at ([\d.]+) s", played.news[-1])
    assert float(said[1]) == pytest.approx(played.frames[-1].time + 1 / RATE, abs=0.011)
    with opened(path) as source:
        assert digest(first_frame(source, 3.99)) == played.digests[-1]


def test_a_file_cut_between_fragments_is_known_by_its_index(workshop, tmp_path):
    def first_half(data):
        root = parse(data)
        return data[: data.index(bytes(root.all("moof")[2]))]

    played = play(altered(workshop, "cenc", tmp_path, first_half))
    assert played.news[0].endswith("it ended at 2.00 s of 4.00 s")


@pytest.mark.parametrize("kind", ["cenc", "progressive-hevc", "matroska"])
def test_a_download_that_has_only_reserved_its_end(workshop, tmp_path, kind):
    path = altered(
        workshop, kind, tmp_path, lambda data: data[: len(data) // 2].ljust(len(data), b"\0")
    )
    played = play(path)
    assert played.digests[:30] == frame_digests(source_of(workshop, kind))[:30]
    assert len(played.frames) < 60
    assert "ended at" in played.news[-1]
    assert play(path, start=3.9).digests == played.digests[-1:]


def test_a_progressive_file_without_its_index_says_so(workshop, tmp_path):
    with pytest.raises(InputError, match="no index, the moov box"):
        play(altered(workshop, "progressive", tmp_path, lambda data: data[: len(data) // 2]))


@pytest.mark.parametrize("kind", ["cenc", "progressive", "hevc", "mpeg-ts", "matroska"])
def test_damaged_samples_are_skipped_and_counted(workshop, tmp_path, kind):
    def spoil(data):
        start = len(data) * 3 // 8
        return data[:start] + random.Random(kind).randbytes(3000) + data[start + 3000 :]

    played = play(altered(workshop, kind, tmp_path, spoil))
    expected = frame_digests(source_of(workshop, kind))
    assert played.damaged > 0
    assert (played.digests[:RATE], played.digests[-RATE:]) == (expected[:RATE], expected[-RATE:])


@pytest.mark.parametrize("where", [-4, 0, 40])
def test_a_damaged_fragment_header_costs_only_that_fragment(workshop, tmp_path, where):
    def spoil(data):
        start = data.index(bytes(parse(data).all("moof")[1])) + 4 + where
        return data[:start] + b"\xff\0" * 20 + data[start + 40 :]

    played = play(altered(workshop, "cenc", tmp_path, spoil))
    expected = frame_digests(workshop.clear())
    assert played.digests == expected[:RATE] + expected[2 * RATE :]
    assert played.damaged == RATE


@pytest.mark.parametrize("kind", ["progressive", "hevc", "mpeg-ts", "matroska"])
@pytest.mark.parametrize("size", [500, 3000])
def test_damage_has_one_checksum_and_every_lost_frame_is_counted(workshop, tmp_path, kind, size):
    def spoil(data):
        start = len(data) * 3 // 8
        return data[:start] + random.Random(kind).randbytes(size) + data[start + size :]

    path = str(altered(workshop, kind, tmp_path, spoil))
    first, *others = (
        probe(path, keys(), emit=discard, preferences=TrackPreferences(), checksum=True)
        for _ in range(3)
    )
    assert others == [first, first]
    assert first["video"]["frames"] + first["damaged"] == 4 * RATE


@pytest.mark.parametrize(("kind", "name"), [("hls-aes-128", "v2.ts"), ("hls-cbcs", "v2.m4s")])
def test_a_damaged_segment_costs_only_that_segment(workshop, tmp_path, kind, name):
    played = play(altered(workshop, kind, tmp_path, lambda data: bytes(len(data)), name))
    expected = frame_digests(workshop.clear())
    assert played.digests == expected[:RATE] + expected[2 * RATE :]
    assert played.damaged > 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: None, "no such file"),
        (lambda path: path.mkdir(), "is a directory"),
        (lambda path: path.touch(), "is empty"),
        (os.mkfifo, "is a pipe or a device"),
        (lambda path: path.write_text("notes\n" * 500), "not a video file"),
        (lambda path: path.write_bytes(random.Random(1).randbytes(5000)), "not a video file"),
        (lambda path: path.write_text("<!DOCTYPE html><html><br>Sign in</html>"), "a web page"),
        (
            lambda path: path.write_text("ffconcat version 1.0\nfile other.mp4\n"),
            "not a video file",
        ),
        (lambda path: ffmpeg(f"-f lavfi -i sine=d=0.2 {path}"), "has sound but no video"),
        (lambda path: ffmpeg(f"-f lavfi -i sine=d=0.2 -f mp3 {path}"), "has sound but no video"),
    ],
)
def test_what_is_not_a_video(tmp_path, make, message):
    make(path := tmp_path / "input.mp4")
    with pytest.raises(InputError, match=f"^{path}: .*{message}.*; .+$"):
        play(path)


@pytest.mark.parametrize("kind", ["matroska", "hls-cbcs", "dash-base-cens"])
@pytest.mark.parametrize("name", ["a b", "concat:x", "http:", "фильм 映画", "100%20 #1?", "\udcff"])
def test_any_name_is_just_a_name(workshop, tmp_path, monkeypatch, kind, name):
    entry = package(workshop, kind)
    shutil.copytree(entry.parent, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    with opened(f"{name}/{entry.name}") as source:
        assert digest(first_frame(source)) == frame_digests(workshop.clear())[0]


@pytest.mark.parametrize(
    "kind", ["progressive", "mpeg-ts", "dash-base-webm", "hls-sample-aes", "hls-cbcs"]
)
def test_no_file_stays_open(workshop, kind):
    path = package(workshop, kind)
    before = os.listdir("/proc/self/fd")
    with opened(path) as source:
        abandoned = [source.read(start) for start in (0, 2, 1)]
        for items in abandoned:
            next(items)
    assert os.listdir("/proc/self/fd") == before


@pytest.mark.parametrize("cores", [1, 2, 6])
def test_a_sample_with_several_damaged_frames_does_not_jam_the_decoder(
    workshop, tmp_path, monkeypatch, cores
):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(cores))
    clear, path = workshop.clear("vp9", "opus"), tmp_path / "damaged.ivf"
    ffmpeg(f"-i {clear} -an -c copy {path}")
    data = bytearray(path.read_bytes())
    start = 32
    for _ in range(20):
        start += 12 + int.from_bytes(data[start : start + 4], "little")
    size = int.from_bytes(data[start : start + 4], "little")
    superframe = b"\xff" * 8 * 4 + b"\xc3" + b"\x08" * 4 + b"\xc3"
    data[start : start + 4] = len(superframe).to_bytes(4, "little")
    data[start + 12 : start + 12 + size] = superframe
    path.write_bytes(data)
    played = play(path)
    assert played.digests[-2 * RATE :] == frame_digests(clear)[-2 * RATE :]
    assert played.damaged
