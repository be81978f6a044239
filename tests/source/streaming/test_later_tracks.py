"""Tracks that only some periods, or only some variants, have."""

import cProfile
import pstats
import re

import pytest

from player.captions.tracks import Captions
from player.model.events import EventKind
from player.model.frames import AudioChunk
from tests.support.reading import only, opened, play
from tests.support.stream_origin import on_air, tuned_in

TEXT_SET = r'<AdaptationSet mimeType="text/vtt">.*?</AdaptationSet>'
AUDIO_SET = '<AdaptationSet mimeType="audio/mp4"><Representation id="a"/></AdaptationSet>'


def each_period(change):
    """An edit that calls `change(text, start)` for each period."""
    pattern = r'<Period id="\d+" start="PT(\d+)S">.*?</Period>'
    return lambda text: re.sub(pattern, lambda period: change(period[0], int(period[1])), text)


def in_language(adaptation_set, language):
    return adaptation_set.replace('">', f'" lang="{language}">', 1)


def shown(texts, seconds):
    """What is on screen in the middle of each second, by the player's own caption code."""
    captions = Captions(notify=pytest.fail)
    for text in texts:
        captions.feed(text)
    cues = {n: captions.tracks[0].timeline.at(n * 1000 + 500).cues for n in range(seconds)}
    return {second: "|".join(cue.text for cue in found) for second, found in cues.items() if found}


def asked(channel, start):
    return [path for _, path in channel.asked if path.startswith(start)]


@pytest.mark.parametrize("is_live", [True, False])
def test_captions_and_a_language_that_first_appear_in_a_later_period(workshop, is_live):
    def change(period, start):
        german = in_language(AUDIO_SET, "de").replace("<Rep", "<BaseURL>de/</BaseURL><Rep")
        audio = in_language(AUDIO_SET, "en") + german * (start >= 108)
        period = period.replace(AUDIO_SET, audio)
        return period if start >= 108 else re.sub(TEXT_SET, "", period)

    settings = {"period": 12, "ends_at": 116, "edit": each_period(change)}
    with on_air(workshop, 100.5 if is_live else 120, **settings) as channel:
        with opened(channel.url, clock=channel.clock, events=(events := [])) as source:
            zero, presentation = source.presentation.origin, source.presentation
            assert len(source.text_tracks()) == (not is_live)
            next(item for item in source.read(presentation.entry) if item.time + zero > 108)
            assert [track.language for track in presentation.audio_tracks] == ["en", "de"]
            feed = source.captions(source.text_tracks()[0], 108 - zero)
            source.wanted_audio = presentation.audio_tracks[1]
            heard = sum(len(chunk.samples) for chunk in only(AudioChunk, source.read(108 - zero)))
            cues = [re.search(rb"Cue (\d+)", text.data)[1] for text in feed.take(1e9, wait=True)]
        assert "/de/a57.m4s" in asked(channel, "/de/")
    assert (cues, heard / AudioChunk.RATE) == ([b"54", b"55", b"56", b"57"], pytest.approx(8, 0.02))
    assert (EventKind.TRACKS_CHANGED in [event.kind for event in events]) == is_live


def test_cues_are_cut_at_their_period(workshop):
    """One file has the cues of the whole programme, and each period shows its own part."""
    cues = b"WEBVTT\n\n00:01.000 --> 00:05.000\nAcross\n\n00:06.000 --> 00:07.000\nAfter\n"

    def change(period, start):
        offset = f'<SegmentBase presentationTimeOffset="{start // 2}"/>'
        whole = f'<Representation id="t"><BaseURL>all.vtt</BaseURL>{offset}</Representation>'
        text = f'<AdaptationSet mimeType="text/vtt">{whole}</AdaptationSet>'
        return re.sub(TEXT_SET, text * (start != 4), period)

    def fault(request):
        return request.path == "/all.vtt" and not request.reply(cues)

    with on_air(workshop, ends_at=12, period=4, edit=each_period(change), fault=fault) as channel:
        played = play(channel.url)
    assert shown(played.texts, 12) == {
        1: "Across",
        2: "Across",
        3: "Across",
        8: "Across",
        10: "After",
    }


def test_a_webvtt_header_may_be_in_an_ext_x_map(workshop):
    header = b"WEBVTT\nX-TIMESTAMP-MAP=MPEGTS:180000,LOCAL:01:00:00.000\n"

    def edit(text):
        return text.replace("#EXTINF:2,\nt0.", '#EXT-X-MAP:URI="head.vtt"\n#EXTINF:2,\nt0.')

    def fault(request):
        bodies = {
            "/head.vtt": header,
            "/t0.m4s": b"",
            "/t1.m4s": b"01:00:01.000 --> 01:00:02.000\nHi",
        }
        return request.path in bodies and not request.reply(bodies[request.path])

    with on_air(workshop, form="hls", ends_at=4, edit=edit, fault=fault) as channel:
        played = play(channel.url)
    assert (shown(played.texts, 4), played.news) == ({3: "Hi"}, [])


@pytest.mark.parametrize("rendition", ["best", "auto"])
def test_a_language_that_only_another_audio_group_has(workshop, rendition):
    def edit(text):
        german = '#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="low",LANGUAGE="de",NAME="de",URI="de/a.m3u8"'
        text = text.replace('40000,AUDIO="a"', '40000,AUDIO="low"').replace(
            'NAME="Sound"', 'NAME="en",LANGUAGE="en"'
        )
        return f"{text}\n{german}" if "STREAM-INF" in text else text

    settings = {"form": "hls", "renditions": ("lo", "hi"), "edit": edit}
    with (
        on_air(workshop, **settings) as channel,
        tuned_in(channel, alang="de", rendition=rendition) as viewer,
    ):
        viewer.watch(10)
    assert (viewer.frames[-1].name, viewer.heard) == ("hi", pytest.approx(10, abs=2))
    assert asked(channel, "/de/a5") and not asked(channel, "/a5")


@pytest.mark.parametrize("form", ["timeline", "hls"])
@pytest.mark.parametrize(("codec", "chosen"), [("dvh1.05.01", "lo"), ("dvh1.08.01", "hi")])
def test_dolby_vision_profile_5_is_avoided(workshop, form, codec, chosen):
    def edit(text):
        text = text.replace('id="hi"', f'id="hi" codecs="{codec}"')
        return text.replace("=240000", f'=240000,CODECS="mp4a.40.2,{codec}"')

    with (
        on_air(workshop, form=form, renditions=("lo", "hi"), edit=edit) as channel,
        tuned_in(channel) as viewer,
    ):
        assert viewer.watch(1).frames[0].name == chosen


@pytest.mark.parametrize("is_live", [True, False])
@pytest.mark.parametrize("names", ["l{}", "en"])
def test_cost_is_linear_in_periods_that_each_bring_their_own_tracks(workshop, names, is_live):
    """Counted in calls, which load does not change. The limit on tracks is not reached."""

    def change(period, start):
        labels = f'<AdaptationSet id="{start}" lang="{names.format(start)}" label="{start}"'
        return period.replace("<AdaptationSet", labels)

    def calls(count):
        settings = {"period": 2, "depth": 2 * count, "edit": each_period(change)}
        settings["ends_at"] = 1e9 if is_live else 2 * count
        with (
            on_air(workshop, 2 * count + 0.5, **settings) as channel,
            cProfile.Profile() as profile,
            opened(channel.url, clock=channel.clock) as source,
        ):
            assert len(source.text_tracks()) == (1 if names == "en" else count)
        return pstats.Stats(profile).total_calls

    calls(4)  # which imports what is needed
    few, more, most = calls(40), calls(80), calls(160)
    assert 1.5 < (most - more) / (more - few) < 2.1
