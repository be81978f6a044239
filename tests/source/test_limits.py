"""Past a stated limit the answer is one line, within a cap on memory and processor time."""

import shutil
import tracemalloc

import pytest

from player.source.net import byte_access
from tests.support.clips import ffmpeg
from tests.support.command import capped, pplay
from tests.support.mp4_editing import Node, parse, words
from tests.support.packaged import FFMPEG_KEY, KEY_PAIRS, package
from tests.support.reading import first_frame, opened, play


def many_samples(root):
    root.one("stsz").payload = words(0, 1, 4_000_000_000)


def many_empty_samples(root):
    root.one("trun").payload = words(0, 1_000_000)
    root.one("tfhd").payload = words(0x20000, 1)


def long_run(root):
    for run in root.all("trun"):
        run.payload = words(0, 4_000_000_000)


def one_long_run(root):
    root.all("trun")[1].payload = words(0, 1_000_001)


def crowded_fragment(root):
    root.all("traf")[1].children += [Node("free")] * 20_000


def large_fragment(root):
    root.all("moof")[1].children.append(Node("free", bytes(33 << 20)))


def many_boxes(root):
    root.one("stbl").children += [Node("free")] * 20_000


def many_tracks(root):
    root.one("moov").children += [root.one("trak")] * 300


def many_edits(root):
    root.one("elst").payload = words(0, 20_000) + words(1, 0, 1 << 16) * 20_000


def large_box(root):
    root.one("mvhd").payload += bytes(33 << 20)


def mpd(addressing, doctype=""):
    return (
        f'{doctype}<MPD mediaPresentationDuration="P9999D"><Period><AdaptationSet>'
        f'<Representation mimeType="video/mp4">{addressing}</Representation>'
        "</AdaptationSet></Period></MPD>"
    )


LAUGHS = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
TEXTS = {
    "XML entities": lambda: mpd("&e9;", f'<!DOCTYPE MPD [<!ENTITY e0 "ha">{LAUGHS}]>'),
    "over 1,000,000 segments": lambda: mpd('<SegmentTemplate media="$Number$" duration="1"/>'),
    "over 500,000 elements": lambda: mpd("<a>" * 600_000 + "</a>" * 600_000),
    "has over 500,000 elements": lambda: mpd("<a/>" * 600_000),
    "over 10,000 periods": lambda: f"<MPD>{'<Period/>' * 10_001}</MPD>",
    "over 1024 variants": lambda: "#EXTM3U\n" + "#EXT-X-STREAM-INF:BANDWIDTH=1\na\n" * 1025,
    "over the limit of 16 MiB": lambda: "#EXTM3U\n" + "#\n" * (9 << 20),
    "16400x16 picture is over the limit": lambda: "YUV4MPEG2 W16400 H16 F1:1\nFRAME\n",
    "9000x9000 picture is over the limit": lambda: "YUV4MPEG2 W9000 H9000 F1:1\nFRAME\n",
    "a line of over": lambda: "#EXTM3U\n#EXT-X-KEY:" + 'A="' * 1_000_000,
}


def assert_refused(path, message):
    flags = [f"--key={key_id}:{key}" for key_id, key in KEY_PAIRS.items()]
    result = pplay("probe", "--checksum", path, *flags, preexec_fn=capped())
    assert (result.returncode, result.stdout) == (3, "")
    assert message in result.stderr
    assert len(result.stderr.splitlines()) == 1


@pytest.mark.parametrize(
    ("kind", "change", "message"),
    [
        ("progressive", many_samples, "over 50,000,000 samples"),
        ("progressive", many_boxes, "over 10000 boxes"),
        ("progressive", many_tracks, "over 256 tracks"),
        ("progressive", many_edits, "over 10000 edits"),
        ("progressive", large_box, "over 32 MiB"),
        ("cenc", long_run, "over 1,000,000 samples"),
        ("fragmented", one_long_run, "over 1,000,000 samples"),
        ("cenc", crowded_fragment, "over 10000 boxes"),
        ("cenc", large_fragment, "over 32 MiB"),
        ("cenc", many_empty_samples, "samples in a row are damaged"),
    ],
)
def test_mp4_limits(workshop, tmp_path, kind, change, message):
    root = parse(package(workshop, kind).read_bytes())
    change(root)
    (tmp_path / "big.mp4").write_bytes(bytes(root))
    assert_refused(tmp_path / "big.mp4", message)


@pytest.mark.parametrize("number", [0, 2])
def test_a_fragment_past_its_limit_in_a_segment(workshop, tmp_path, number):
    shutil.copytree(package(workshop, "hls-muxed-fmp4").parent, tmp_path, dirs_exist_ok=True)
    root = parse((segment := tmp_path / f"m{number}.m4s").read_bytes())
    long_run(root)
    segment.write_bytes(bytes(root))
    assert_refused(tmp_path / "m.m3u8", "over 1,000,000 samples")


def test_a_count_that_its_table_belies_is_only_damage(workshop, tmp_path):
    root = parse(package(workshop, "cenc").read_bytes())
    root.all("trun")[1].set_number(4, 1 << 30)
    (tmp_path / "c.mp4").write_bytes(bytes(root))
    played = play(tmp_path / "c.mp4")
    assert played.frames[-1].time > 3
    assert ["a damaged fragment is skipped" in line for line in played.news] == [True]


@pytest.mark.parametrize("message", TEXTS)
def test_manifest_and_picture_limits(tmp_path, message):
    (tmp_path / "manifest").write_text(TEXTS[message]())
    assert_refused(tmp_path / "manifest", message)


def test_too_many_tracks_in_matroska(tmp_path):
    ffmpeg(f"-f lavfi -i color=s=16x16:d=0.04 -c:v mjpeg {'-map 0 ' * 257} c.mkv", tmp_path)
    assert_refused(tmp_path / "c.mkv", "over 256 tracks")


def test_a_sample_past_its_limit_is_never_read(workshop, tmp_path):
    root = parse(workshop.clear().read_bytes())
    root.one("stsz").set_number(4, 129 << 20)
    with open(tmp_path / "big.mp4", "wb") as file:
        file.write(bytes(root))
        file.truncate(1 << 30)
    assert_refused(tmp_path / "big.mp4", "no picture decodes")


def test_a_segment_past_its_limit(tmp_path):
    key = '#EXT-X-KEY:METHOD=AES-128,URI="data:,0123456789abcdef"'
    (tmp_path / "c.m3u8").write_text(f"#EXTM3U\n{key}\n#EXTINF:1,\nbig.ts\n#EXT-X-ENDLIST\n")
    with open(tmp_path / "big.ts", "wb") as file:
        file.truncate(2 << 30)
    assert_refused(tmp_path / "c.m3u8", "256 MiB")


@pytest.mark.parametrize(
    ("flag", "prefix", "code", "limit"),
    [
        ("--sub-file", "", 3, "32 MiB"),
        ("--overlay", "", 3, "256 KiB"),
        ("--key-file", "", 4, "4 MiB"),
        ("--header", "@", 2, "256 KiB"),
    ],
)
def test_a_side_file_past_its_limit(workshop, tmp_path, flag, prefix, code, limit):
    with open(tmp_path / "big", "wb") as file:
        file.truncate(2 << 30)
    words = ("-o", tmp_path / "c.png", "--protection", "off", flag, f"{prefix}{tmp_path}/big")
    result = pplay("snapshot", workshop.clear(), *words, preexec_fn=capped())
    (line,) = result.stderr.splitlines()
    assert (result.returncode, limit in line) == (code, True)


@pytest.mark.parametrize("mebibytes", [24, 44, 110])
def test_running_out_of_memory_is_one_line(workshop, mebibytes):
    make = "-f lavfi -i color=s=7680x4320 -frames:v 2 -preset ultrafast c.mp4"
    path = workshop.once("8k", lambda folder: ffmpeg(make, folder)) / "c.mp4"
    result = pplay("probe", "--checksum", path, preexec_fn=capped(mebibytes << 20))
    (line,) = result.stderr.splitlines()
    assert (result.returncode, line.startswith("pplay: out of memory; ")) == (1, True)


def test_deep_nesting_is_never_followed(workshop, tmp_path):
    depth = 100_000
    nested = b"".join(words(8 * (depth - level)) + b"udta" for level in range(depth))
    root = parse(workshop.clear().read_bytes())
    root.one("moov").children.insert(1, Node("udta", nested))
    (tmp_path / "deep.mp4").write_bytes(bytes(root))
    with opened(tmp_path / "deep.mp4") as source:
        assert first_frame(source).time == 0


@pytest.mark.parametrize(
    "output", [f"{FFMPEG_KEY} c.mp4", "-movflags frag_keyframe+delay_moov c.mp4", "c.mkv", "c.ts"]
)
def test_a_clip_ten_times_longer_reads_and_holds_little_more_to_start(
    workshop, tmp_path, monkeypatch, output
):
    read, sizes = byte_access.LocalFile.read, []

    def counted(*arguments):
        sizes.append(len(content := read(*arguments)))
        return content

    monkeypatch.setattr(byte_access.LocalFile, "read", counted)
    costs = []
    for loops in 0, 24, 249:  # the first round pays for the imports
        ffmpeg(f"-stream_loop {loops} -i {workshop.clear()} -c copy {output}", tmp_path)
        sizes.clear()
        tracemalloc.start()
        with opened(tmp_path / output.split()[-1]) as source:
            first_frame(source)
        costs.append((len(sizes), sum(sizes), tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    (calls, size, peak), (long_calls, long_size, long_peak) = costs[1:]
    assert long_calls <= calls + 10
    assert long_size <= size + 500_000
    assert long_peak <= peak + 500_000
