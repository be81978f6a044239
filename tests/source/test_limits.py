"""Past a stated limit the answer is one line, within a cap on memory and processor time."""

import resource
import tracemalloc

import pytest

from player.source.fetch import byte_access
from tests.support.clips import ffmpeg
from tests.support.command import pplay
from tests.support.mp4_editing import Node, parse, words
from tests.support.packaged import FFMPEG_KEY, KEY_PAIRS, package
from tests.support.reading import first_frame, opened


def capped():
    resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))
    resource.setrlimit(resource.RLIMIT_CPU, (20, 20))


def many_samples(root):
    root.one("stsz").payload = words(0, 1, 4_000_000_000)


def many_empty_samples(root):
    root.one("trun").payload = words(0, 1_000_000)
    root.one("tfhd").payload = words(0x20000, 1)


def long_run(root):
    for run in root.all("trun"):
        run.payload = words(0, 4_000_000_000)


def many_boxes(root):
    root.one("stbl").children += [Node("free")] * 20_000


def many_tracks(root):
    root.one("moov").children += [root.one("trak")] * 300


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
    "over the limit of 16 MiB": lambda: "#EXTM3U\n" + "#\n" * (9 << 20),
    "16400x16 picture is over the limit": lambda: "YUV4MPEG2 W16400 H16 F1:1\nFRAME\n",
    "9000x9000 picture is over the limit": lambda: "YUV4MPEG2 W9000 H9000 F1:1\nFRAME\n",
    "a line of over": lambda: "#EXTM3U\n#EXT-X-KEY:" + 'A="' * 1_000_000,
}


def assert_refused(path, message):
    flags = [f"--key={key_id}:{key}" for key_id, key in KEY_PAIRS.items()]
    result = pplay("probe", "--checksum", path, *flags, preexec_fn=capped)
    assert (result.returncode, result.stdout) == (3, "")
    assert message in result.stderr
    assert len(result.stderr.splitlines()) <= 2


@pytest.mark.parametrize(
    ("kind", "change", "message"),
    [
        ("progressive", many_samples, "over 50,000,000 samples"),
        ("progressive", many_boxes, "over 10000 boxes"),
        ("progressive", many_tracks, "over 256 tracks"),
        ("progressive", large_box, "over 32 MiB"),
        ("cenc", long_run, "over 1,000,000 samples"),
        ("cenc", many_empty_samples, "samples in a row are damaged"),
    ],
)
def test_mp4_limits(workshop, tmp_path, kind, change, message):
    root = parse(package(workshop, kind).read_bytes())
    change(root)
    (tmp_path / "big.mp4").write_bytes(bytes(root))
    assert_refused(tmp_path / "big.mp4", message)


@pytest.mark.parametrize("message", TEXTS)
def test_manifest_and_picture_limits(tmp_path, message):
    (tmp_path / "manifest").write_text(TEXTS[message]())
    assert_refused(tmp_path / "manifest", message)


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
