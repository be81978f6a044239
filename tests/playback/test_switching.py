"""Choosing sound, captions and renditions, by flag and while playing."""

import shutil
from datetime import UTC, datetime, timedelta
from itertools import groupby

import numpy as np
import pytest

import player
from player.model.user_commands import Action
from tests.support.clips import VIDEO_ID, VIDEO_KEY, ffmpeg, packager
from tests.support.file_server import file_server
from tests.support.packaged import ONE_KEY
from tests.support.programmes import RATE, SECONDS, TONES, choice_of_tracks
from tests.support.scripted_viewer import play, press

SOURCES = ["both.mp4", "m.mpd", "m.m3u8"]


@pytest.fixture
def folder(workshop):
    return choice_of_tracks(workshop)


def language_of(chunks):
    samples = np.concatenate([chunk.samples[:, 0] for chunk in chunks])
    pitch = np.argmax(np.abs(np.fft.rfft(samples))) * 48_000 / len(samples)
    return min(TONES, key=lambda language: abs(TONES[language] - pitch))


def message(playing):
    return playing._session._loop.composer.interface._text


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("alang", ["de", "fr,eng,de"])
def test_sound_is_chosen_by_language(folder, heard, source, alang):
    play(folder / source, alang=alang, frames=2)
    assert language_of(heard) == ("de" if alang == "de" else "en")


@pytest.mark.parametrize("source", SOURCES)
def test_aid_counts_as_probe_does_and_the_key_goes_to_the_next(folder, heard, source):
    tracks = player.probe(folder / source)["tracks"]
    numbered = {t["number"]: t["language"] for t in tracks if t["type"] == "audio"}
    languages = ["en" if numbered[number].startswith("en") else "de" for number in (2, 1)]
    before, said = [], []

    def script(playing, count):
        if count == 2:
            before.extend(heard)
            press(playing, Action.CYCLE_AUDIO)
        elif count == 3:
            said.append(message(playing))

    _, frames, _ = play(folder / source, script, aid=2, frames=6)
    assert [language_of(before), language_of(heard[-8:])] == languages
    assert said[0].startswith("Sound 1 of 2: ")
    assert frames[2].time >= frames[1].time


def test_a_sound_track_without_its_key_is_named_and_passed(folder, heard, tmp_path):
    shutil.copy(folder / "both.mp4", tmp_path)
    packager(f"in=both.mp4,stream=2,output=de.mp4 {ONE_KEY} --clear_lead 0", tmp_path)
    sets = "".join(
        f'<AdaptationSet contentType="{kind}" lang="{name}"><Representation id="{name}" '
        f'bandwidth="1"><BaseURL>{name}.mp4</BaseURL></Representation></AdaptationSet>'
        for kind, name in (("video", "v"), ("audio", "en"), ("audio", "de"))
    )
    ffmpeg("-i both.mp4 -map 0:0 -c copy v.mp4 -map 0:1 -c copy en.mp4", tmp_path)
    (tmp_path / "m.mpd").write_text(f'<MPD><Period duration="PT{SECONDS}S">{sets}</Period></MPD>')
    said = []

    def script(playing, count):
        said.append(message(playing))
        if count in (1, 3):
            press(playing, Action.CYCLE_AUDIO)

    _, _, notices = play(tmp_path / "m.mpd", script, frames=5)
    assert (said[2], said[4]) == ("Sound 2 of 2: de cannot be played", "Sound 1 of 2: en")
    assert sum("needs the key" in notice for notice in notices) == 1
    assert language_of(heard) == "en"
    heard.clear()
    play(tmp_path / "m.mpd", aid=2, keys=[f"{VIDEO_ID}:{VIDEO_KEY}"], frames=2)
    assert language_of(heard) == "de"


@pytest.mark.parametrize("source", SOURCES[1:])
def test_a_rendition_changes_at_a_segment_with_every_frame_once(folder, source):
    def script(playing, count):
        if count == 1:
            with pytest.raises(player.UsageError, match="no rendition 4k; choose"):
                playing.set_rendition("4k")
            playing.set_rendition("worst")
        if playing.frame.size[1] == 48 and not message(playing):
            press(playing, Action.CYCLE_RENDITION)  # to auto, which from a disk is the best

    report, frames, _ = play(folder / source, script, untimed=True)
    assert [round((f.time - frames[0].time) * RATE) for f in frames] == [*range(SECONDS * RATE)]
    heights = [{frame.size[1] for frame in frames[n * RATE : (n + 1) * RATE]} for n in range(6)]
    assert [each for each, _ in groupby(heights)] == [{96}, {48}, {96}]
    assert report["switches"] == 2


def test_a_file_has_no_renditions(folder):
    def script(playing, count):
        with pytest.raises(player.UsageError, match="no renditions"):
            playing.set_rendition("720p")
        press(playing, Action.CYCLE_RENDITION)
        assert message(playing) == ("No other rendition" if count > 1 else "")

    report, frames, _ = play(folder / "both.mp4", script, frames=2, untimed=True)
    assert (len(frames), report["rendition"], report["requests"]) == (2, None, 0)


def test_auto_opens_at_the_size_of_the_best(folder):
    sizes = []
    with file_server(folder) as server:
        _, frames, _ = play(
            f"{server.url}/m.mpd",
            lambda playing, _: sizes.append(playing._session._loop.composer.screen.size),
            rendition="auto",
            frames=1,
        )
    assert (frames[0].size, sizes) == ((64, 48), [(128, 96)])


def test_sound_that_begins_late_is_played(folder, heard, tmp_path):
    source = folder / "both.mp4"
    cut = "-c copy -f segment -segment_time 1 -segment_time_delta 0.05 -avoid_negative_ts disabled"
    ffmpeg(f"-i {source} -map 0:0 {cut} mute%d.ts -map 0:0 -map 0:2 {cut} loud%d.ts", tmp_path)
    names = ("loud" if n > 3 else "mute" for n in range(SECONDS))
    segments = "".join(f"#EXTINF:1,\n{name}{n}.ts\n" for n, name in enumerate(names))
    (tmp_path / "m.m3u8").write_text(f"#EXTM3U\n{segments}#EXT-X-ENDLIST\n")
    has_audio = []

    def script(playing, _):
        has_audio.append(playing._session.status.has_audio)

    report, _, _ = play(tmp_path / "m.m3u8", script, speed=4)
    assert (has_audio[0], has_audio[-1], language_of(heard)) == (False, True, "de")
    assert sum(len(chunk.samples) for chunk in heard) / 48_000 == pytest.approx(2, abs=0.3)
    assert report["frames"]["presented"] + report["frames"]["dropped"] == SECONDS * RATE


@pytest.mark.parametrize(
    ("named", "languages"), [({}, ["de", "de"]), ({"aid": 1, "sid": "no"}, ["en"])]
)
def test_tracks_that_a_live_stream_brings_later_are_offered_and_used(
    folder, heard, named, languages
):
    def adaptation_set(kind, name, first, language=""):
        init = "" if kind == "text/vtt" else f'initialization="{name}.mp4"'
        return (
            f'<AdaptationSet mimeType="{kind}" lang="{language}"><SegmentTemplate {init} '
            f'media="{name}$Number$.{"m4s" if init else "vtt"}" startNumber="{first + 1}" '
            f'presentationTimeOffset="{first}"><SegmentTimeline><S t="{first}" d="1" r="2"/>'
            f'</SegmentTimeline></SegmentTemplate><Representation id="{name}" bandwidth="1"/>'
            "</AdaptationSet>"
        )

    def period(first, more=""):
        own = adaptation_set("video/mp4", "big", first) + adaptation_set(
            "audio/mp4", "en", first, "en"
        )
        return f'<Period id="{first}" start="PT{first}S">{own}{more}</Period>'

    def manifest(request):
        if request.path != "/live.mpd":
            return False
        periods, ending = period(0), ""
        if listed:  # playback has begun
            german = [("audio/mp4", "de", 3, "de"), ("text/vtt", "text-de", 3, "de")]
            periods += period(3, "".join(adaptation_set(*each) for each in german))
            ending = 'mediaPresentationDuration="PT6S"'
        timing = f'availabilityStartTime="{began}" minimumUpdatePeriod="PT0.5S" {ending}'
        request.reply(f'<MPD type="dynamic" {timing}>{periods}</MPD>'.encode())
        return True

    listed, began = [], (datetime.now(UTC) - timedelta(seconds=6)).isoformat()

    def script(playing, _):
        listed.append([track for track in playing.tracks if track.type != "video"])

    with file_server(folder, manifest) as server:
        play(f"{server.url}/live.mpd", script, alang="de", slang="de", start="2", speed=2, **named)
    assert [[track.language for track in listed[n]] for n in (0, -1)] == [
        ["en"],
        ["en", "de", "de"],
    ]
    assert [track.language for track in listed[-1] if track.selected] == languages
    assert language_of(heard[-20:]) == languages[0]
