"""Live origins that change keys, fail for a while, or break the standard as real ones have."""

import re
from functools import partial

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from player.errors import InputError
from tests.support.clips import frame_digests, packager
from tests.support.packaged import keys
from tests.support.reading import play
from tests.support.scripted_server import scripted_server
from tests.support.stream_clock import SimulatedClock
from tests.support.stream_origin import STEP, date, encrypted, on_air, tuned_in


def assert_plays_smoothly(workshop, seconds=20, news=(), wishes=None, **settings):
    """`edit` and `fault` get the channel as their first argument."""
    hooks = {name: settings.pop(name) for name in ("edit", "fault") if name in settings}
    with on_air(workshop, **settings) as channel:
        for name, hook in hooks.items():
            setattr(channel, name, partial(hook, channel))
        with tuned_in(channel, **wishes or {}) as viewer:
            viewer.watch(seconds)
    assert (viewer.jumps, viewer.rejoins, viewer.news) == ([], 0, list(news))
    assert viewer.heard == pytest.approx(len(viewer.frames) / 2, abs=1.5)
    viewer.asked = [path for _, path in channel.asked]
    return viewer


@pytest.mark.parametrize("method", ["AES-128", "AES-256-GCM"])
def test_a_new_key_at_an_old_address(workshop, method):
    def key(number):
        return bytes([number >= 54]) * (16 if method == "AES-128" else 32)

    def edit(_, text):
        tag = rf'#EXT-X-KEY:METHOD={method},URI="key"\n\g<0>'
        return re.sub(r"#EXTINF:2,\nhi", tag, text)

    def fault(channel, request):
        if request.path == "/key":
            request.reply(key(channel.listed()[-1]))
        elif found := re.fullmatch(r"/hi(\d+)\.m4s", request.path):
            content, number = channel.content(found[0][1:]), int(found[1])
            iv = number.to_bytes(16)
            is_cbc = method == "AES-128"
            sealed = iv + AESGCM(key(number)).encrypt(iv, content, None)
            request.reply(encrypted(content, key(number), iv) if is_cbc else sealed)
        else:
            return False
        return True

    viewer = assert_plays_smoothly(workshop, form="hls", edit=edit, fault=fault)
    assert (viewer.stalls, viewer.asked.count("/key")) == ([], 2)


@pytest.mark.parametrize("suffix", ["ts", "m4s"])
def test_a_new_sample_aes_key_at_an_old_address(workshop, suffix):
    """The playlist lists two segments under each key, and the server has only the latest key."""

    def make(folder):
        for n in "12":
            output = f"segment_template={n}-$Number$.{suffix}" + f",init_segment={n}.mp4" * (
                suffix != "ts"
            )
            packager(
                f"in={workshop.clear()},stream=video,{output} --segment_duration 1 --clear_lead 0 "
                f"--protection_scheme cbcs --enable_raw_key_encryption --iv {n * 32} "
                f"--keys key_id={'a' * 32}:key={n * 32}",
                folder,
            )

    def answer(request):
        latest = "2" if clock.now() > 2 else "1"
        lines = ["#EXTM3U", "#EXT-X-TARGETDURATION:1"]
        for n, numbers in [("1", "12"), ("2", "34")][: int(latest)]:
            lines += [f'#EXT-X-KEY:METHOD=SAMPLE-AES,URI="key",IV=0x{n * 32}']
            lines += [f'#EXT-X-MAP:URI="{n}.mp4"'] * (suffix != "ts")
            lines += [f"#EXTINF:1,\n{n}-{number}.{suffix}" for number in numbers]
        bodies = {"/m.m3u8": "\n".join(lines + ["#EXT-X-ENDLIST"] * (latest == "2")).encode()}
        bodies["/key"] = bytes.fromhex(latest * 32)
        request.reply(bodies.get(request.path) or (folder / request.path[1:]).read_bytes())

    folder, clock = workshop.once(f"two-keys-{suffix}", make), SimulatedClock()
    with scripted_server(answer) as server:
        played = play(f"{server.url}/m.m3u8", keys({}), clock=clock)
        clock.stop()
    assert (played.digests, played.news) == (frame_digests(workshop.clear()), [])


@pytest.mark.parametrize("form", ["timeline", "hls"])
def test_a_rendition_returns_after_a_passing_503(workshop, form):
    def fault(request):
        return request.path == "/hi10.m4s" and not request.reply(status=503)

    settings = {"form": form, "renditions": ("lo", "hi"), "ends_at": 70, "depth": 70}
    with (
        on_air(workshop, fault=fault, **settings) as channel,
        tuned_in(channel, rendition="auto") as viewer,
    ):
        viewer.watch()
    names = {frame.time: frame.name for frame in viewer.frames}
    assert ([names[18], names[20], names[68]], viewer.jumps) == (["hi", "lo", "hi"], [])


@pytest.mark.parametrize(("form", "track"), [("hls", "hi"), ("timeline", "a"), ("number", "hi")])
@pytest.mark.parametrize(
    ("body", "cause"), [(b"", "is empty"), (b'{"error": "expired"}', "is not media")]
)
def test_segments_that_are_not_media_end_the_run(workshop, form, track, body, cause):
    def fault(request):
        found = re.fullmatch(rf"/{track}(\d+)\.m4s", request.path)
        return found and int(found[1]) >= 52 and not request.reply(body)

    with on_air(workshop, form=form, fault=fault) as channel, tuned_in(channel) as viewer:
        with pytest.raises(InputError, match=rf"no new segment for 1\d s .*the answer {cause}"):
            viewer.watch(60)
        assert viewer.frames[-1].time >= 103.5 and channel.clock.now() < 130
        # The skipped segments are no progress, or `--end` could be reached before the error.
        assert track == "a" or viewer.source.presentation.status(104 - viewer.zero).buffer < 0.1


@pytest.mark.parametrize("form", ["timeline", "hls"])
def test_a_few_segments_that_are_not_media_are_skipped_and_counted(workshop, form):
    def fault(request):
        return request.path in ("/hi52.m4s", "/hi53.m4s") and not request.reply(b"{}")

    with (
        on_air(workshop, form=form, fault=fault, ends_at=112) as channel,
        tuned_in(channel) as viewer,
    ):
        assert (viewer.watch().jumps, viewer.source.damaged) == ([(103.5, 108)], 8)


def test_a_period_leaves_the_manifest_as_soon_as_the_next_begins(workshop):
    def edit(_, text):
        return re.sub("<Period.*(?=<Period)", "", text)

    assert assert_plays_smoothly(workshop, now=106.5, period=12, edit=edit).stalls == []


@pytest.mark.parametrize("rendition", ["48p", "auto"])
def test_a_reload_removes_the_representation_that_is_playing(workshop, rendition):
    def edit(channel, text):
        return (
            re.sub('<Representation id="hi".*?>', "", text)
            if 106 < channel.clock.now() < 114
            else text
        )

    viewer = assert_plays_smoothly(
        workshop, 26, renditions=("lo", "hi"), edit=edit, wishes={"rendition": rendition}
    )
    names = {frame.time: frame.name for frame in viewer.frames}
    assert ([names[102], names[108], names[118]], viewer.stalls) == (["hi", "lo", "hi"], [])


def test_adaptation_sets_without_ids_change_their_order(workshop):
    def edit(channel, text):
        english = re.search('<AdaptationSet mimeType="audio.*?</AdaptationSet>', text)[0]
        french = english.replace('">', '" lang="fr"><BaseURL>fr/</BaseURL>', 1)
        own = english.replace('">', '" lang="en">', 1)
        if channel.listed().stop % 2:
            return text.replace(english, "").replace(
                "<AdaptationSet", french + own + "<AdaptationSet", 1
            )
        return text.replace(english, own + french)

    viewer = assert_plays_smoothly(workshop, edit=edit)
    assert not [path for path in viewer.asked if "/fr/" in path] and viewer.stalls == []
    assert viewer.source.presentation.status(0).switches == 0


def test_captions_leave_the_manifest_and_come_back(workshop):
    def edit(channel, text):
        captions = '<AdaptationSet mimeType="text.*?</AdaptationSet>'
        return re.sub(captions, "", text) if 104 < channel.clock.now() < 120 else text

    viewer = assert_plays_smoothly(workshop, 34, edit=edit)
    assert {50, 61, 62, 63} <= {number for number, _, _ in viewer.cues}
    assert all(begins == pytest.approx(n * STEP + 0.25) for n, begins, _ in viewer.cues)


def test_a_period_whose_start_slides_with_the_window(workshop):
    def edit(channel, text):
        start = channel.listed().start * STEP
        text = text.replace('start="PT0S"', f'start="PT{start}S"')
        return text.replace("media=", f'presentationTimeOffset="{start}" media=')

    viewer = assert_plays_smoothly(workshop, edit=edit)
    assert (viewer.stalls, viewer.asked.count("/hi.mp4")) == ([], 1)


def test_an_availability_start_time_that_slides_and_a_window_of_zero(workshop):
    def edit(channel, text):
        text = text.replace(date(0), date(channel.listed().start * STEP))
        return text.replace('Depth="PT20S"', 'Depth="PT0H00M0.00S"')

    viewer = assert_plays_smoothly(workshop, 30, edit=edit)
    assert viewer.stalls == [] and viewer.frames[-1].behind < 5 * STEP


@pytest.mark.parametrize("now", [100.1, 101.9])
def test_a_playlist_of_one_segment(workshop, now):
    viewer = assert_plays_smoothly(workshop, now=now, form="hls", depth=STEP)
    assert len(viewer.stalls) <= 1


@pytest.mark.parametrize("target", [1, 12])
def test_a_target_duration_far_from_the_segments_lengths(workshop, target):
    def edit(_, text):
        return text.replace(f"TARGETDURATION:{STEP}", f"TARGETDURATION:{target}")

    assert assert_plays_smoothly(workshop, form="hls", depth=8, edit=edit).stalls == []


@pytest.mark.parametrize("length", ["-23334.411377778", "0", "95443.7"])
def test_one_segment_has_an_impossible_duration(workshop, length):
    def edit(_, text):
        return re.sub(r"EXTINF:2(?=,\n\D+54\.)", f"EXTINF:{length}", text)

    viewer = assert_plays_smoothly(workshop, 26, form="hls", edit=edit)
    assert viewer.stalls == [] and viewer.frames[-1].time > 118


def test_an_endlist_that_comes_with_no_new_segment(workshop):
    viewer = assert_plays_smoothly(workshop, 60, form="hls", freezes_at=110, ends_at=115)
    assert viewer.frames[-1].time == 109.5


@pytest.mark.parametrize("status", [403, 404])
def test_media_playlists_expire_and_the_multivariant_playlist_has_new_addresses(workshop, status):
    def edit(channel, text):
        return text.replace(".m3u8", f".m3u8?until={channel.clock.now() + 9}")

    def fault(channel, request):
        until = float(request.path.partition("until=")[2] or "inf")
        return channel.clock.now() > until and not request.reply(status=status)

    viewer = assert_plays_smoothly(workshop, 30, form="hls", edit=edit, fault=fault)
    assert viewer.stalls == [] and viewer.cues[-1][1] > 120
