"""Switching renditions, by the bandwidth and by hand."""

import re
from itertools import groupby, pairwise

import pytest

from player.errors import DecryptionError
from player.model.frames import AudioChunk, VideoFrame
from tests.support.clips import AUDIO_ID, AUDIO_KEY, RATE, VIDEO_ID, VIDEO_KEY, ffmpeg, packager
from tests.support.file_server import file_server
from tests.support.packaged import keys
from tests.support.reading import only, opened, play
from tests.support.stream_origin import STEP, on_air, tuned_in

BOTH = ("lo", "hi")
TOP_RATE = 240_000


def runs(values):
    return [value for value, _ in groupby(values)]


@pytest.mark.parametrize("is_live", [False, True])
@pytest.mark.parametrize("form", ["timeline", "hls"])
def test_auto_goes_down_with_the_line_and_up_again(workshop, form, is_live):
    def line_rate(time):
        return TOP_RATE / 3 if 115 < time < 155 else 2 * TOP_RATE

    length = {} if is_live else {"ends_at": 100, "depth": 100}
    settings = {"form": form, "renditions": BOTH, "line_rate": line_rate, **length}
    with on_air(workshop, **settings) as channel, tuned_in(channel, rendition="auto") as viewer:
        viewer.watch(80)
        delivery = viewer.source.presentation.status(viewer.frames[-1].time - viewer.zero)
    assert runs(frame.name for frame in viewer.frames) == ["lo", "hi", "lo", "hi"]
    assert (viewer.jumps, viewer.news) == ([], [])
    assert len(viewer.stalls) <= 1
    assert (delivery.rendition.height, delivery.requested, delivery.switches) == (48, "auto", 3)
    assert delivery.bandwidth == pytest.approx(2 * TOP_RATE, rel=0.15)


@pytest.mark.parametrize("form", ["timeline", "number", "hls"])
def test_a_switch_by_hand_acts_within_two_segments(workshop, form):
    settings = {"form": form, "renditions": BOTH, "depth": 60, "period": 14}
    with on_air(workshop, **settings) as channel, tuned_in(channel) as viewer:
        viewer.seek(50)  # far enough back for a full buffer
        for wish, name in ("worst", "lo"), ("48p", "hi"), ("24p", "lo"):
            time = viewer.watch(3.5).frames[-1].time
            assert viewer.source.presentation.select_rendition(wish, time - viewer.zero)
            assert viewer.watch(2 * STEP).frames[-1].name == name
    assert (viewer.jumps, viewer.stalls, viewer.news) == ([], [], [])


@pytest.fixture
def ladder(workshop, request):
    """Two sizes under two keys, and so in two adaptation sets."""
    lead = getattr(request, "param", 0)

    def make(folder):
        ffmpeg(f"-i {workshop.clear()} -an -s 64x48 -g 12 -sc_threshold 0 small.mp4", folder)
        streams = (
            f"in={source},stream=video,drm_label={name},init_segment={name}.mp4,"
            f"segment_template={name}$Number$.m4s"
            for name, source in (("SD", "small.mp4"), ("HD", workshop.clear()))
        )
        labels = f"label=SD:key_id={VIDEO_ID}:key={VIDEO_KEY},"
        labels += f"label=HD:key_id={AUDIO_ID}:key={AUDIO_KEY}"
        packager(
            f"{' '.join(streams)} --enable_raw_key_encryption --keys {labels} --clear_lead {lead} "
            "--segment_duration 0.5 --generate_static_live_mpd --mpd_output m.mpd "
            "--hls_master_playlist_output m.m3u8",
            folder,
        )
        text = (folder / "m.mpd").read_text()
        (folder / "apart.mpd").write_text(re.sub(r"<Supp[^>]*switching[^>]*>", "", text))

    with file_server(workshop.once(f"ladder-{lead}", make)) as server:
        yield server.url


@pytest.mark.parametrize("name", ["m.mpd", "m.m3u8"])
def test_renditions_with_different_keys(ladder, name):
    with opened(f"{ladder}/{name}", rendition="worst") as source:
        frames = []
        for frame in only(VideoFrame, source.read()):
            if len(frames) == RATE:
                source.presentation.select_rendition("best", frame.time)
            frames.append(frame)
    assert runs((f.format.width, f.key_id.hex()) for f in frames) == [
        (64, VIDEO_ID),
        (128, AUDIO_ID),
    ]
    assert [f.time for f in frames] == pytest.approx([n / RATE for n in range(96)], abs=1e-3)


@pytest.mark.parametrize("name", ["m.mpd", "m.m3u8"])
@pytest.mark.parametrize(
    ("held", "width"), [({VIDEO_ID: VIDEO_KEY}, 64), ({AUDIO_ID: AUDIO_KEY}, 128)]
)
def test_auto_leaves_out_what_it_has_no_key_for(ladder, name, held, width):
    played = play(f"{ladder}/{name}", keys(held), rendition="auto")
    assert [frame.format.width for frame in played.frames] == [width] * 96
    assert all("is left out: there is no key for" in notice for notice in played.news)
    assert len(played.news) == 1 or (name, width) == ("m.m3u8", 64)  # it may never be tried
    with pytest.raises(DecryptionError, match="needs the key"):
        play(f"{ladder}/{name}", keys({}), rendition="auto")


@pytest.mark.parametrize("ladder", [1], indirect=True)
@pytest.mark.parametrize(
    ("held", "width"), [({VIDEO_ID: VIDEO_KEY}, 64), ({AUDIO_ID: AUDIO_KEY}, 128)]
)
def test_a_clear_lead_does_not_hide_a_missing_key_from_auto(ladder, held, width):
    frames = play(f"{ladder}/m.m3u8", keys(held), rendition="auto").frames
    assert len(frames) == 96
    assert {frame.format.width for frame in frames if frame.key_id} == {width}


def test_auto_keeps_to_sets_that_allow_switching(ladder):
    assert play(f"{ladder}/m.mpd", rendition="auto").frames[0].format.width == 64
    played = play(f"{ladder}/apart.mpd", rendition="auto")
    assert {frame.format.width for frame in played.frames} == {128}


@pytest.mark.parametrize("frame", [1, 25])
def test_a_switch_between_segments_that_do_not_line_up(workshop, tmp_path, frame):
    lines = ["#EXTM3U"]
    for rate, group in (1, 24), (2, 21):
        coding = f"-g {group} -sc_threshold 0 -c:a copy -hls_time 0.5 -hls_playlist_type vod"
        ffmpeg(f"-i {workshop.clear()} {coding} {rate}.m3u8", tmp_path)
        lines += [f"#EXT-X-STREAM-INF:BANDWIDTH={rate}", f"{rate}.m3u8"]
    (tmp_path / "m.m3u8").write_text("\n".join(lines))
    with opened(tmp_path / "m.m3u8", rendition="worst") as source:
        items = []
        for item in source.read():
            items.append(item)
            if isinstance(item, VideoFrame) and round(item.time * RATE) == frame:
                source.presentation.select_rendition("best", item.time)
        assert source.presentation.status(4).switches == 1
    times = [frame.time for frame in only(VideoFrame, items)]
    assert times == pytest.approx([n / RATE for n in range(96)], abs=1e-3)
    assert all(0 < b.time - a.time < 0.03 for a, b in pairwise(only(AudioChunk, items)))
