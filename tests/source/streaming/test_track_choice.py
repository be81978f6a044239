"""Which sound and which rendition play, in manifests and files alike."""

import re
import shutil

import pytest

from player.errors import UsageError
from player.model.events import discard
from player.model.frames import AudioChunk
from player.source.description import probe
from player.source.preferences import TrackPreferences
from tests.support.clips import ffmpeg, frame_digests, packager
from tests.support.packaged import keys
from tests.support.reading import only, opened, play

MANIFESTS, FILES = ["m.mpd", "m.m3u8"], ["m.mkv", "m.mp4", "m.ts"]
CODECS = {"described": "ac3", "english": "aac", "german": "eac3"}


@pytest.fixture
def folder(workshop, tmp_path):
    """Each sound is known by its codec. The description comes first, and has the highest rate."""

    def make(made):
        labels = {
            "described": "lang=en,roles=description,"
            "hls_characteristics=public.accessibility.describes-video",
            "english": "lang=en,roles=main",
            "german": "lang=de",
        }
        streams = [f"in={workshop.clear()},stream=video,output=v.mp4"]
        for name, codec in CODECS.items():
            source = workshop.clear(audio=codec)
            streams += [
                f"in={source},stream=audio,output={name}.mp4,playlist_name={name}.m3u8,"
                f"hls_name={name},{labels[name]}"
            ]
        packager(
            f"{' '.join(streams)} --mpd_output m.mpd --hls_master_playlist_output m.m3u8", made
        )
        inputs = " ".join(f"-i {name}.mp4" for name in ("v", *CODECS))
        tags = "-disposition:a:0 visual_impaired -disposition:a:1 0 -disposition:a:2 0"
        for name in FILES:
            ffmpeg(f"{inputs} -map 0 -map 1 -map 2 -map 3 -c copy {tags} {name}", made)

    return shutil.copytree(workshop.once("languages", make), tmp_path, dirs_exist_ok=True)


def described(path):
    return probe(str(path), keys(), emit=discard, preferences=TrackPreferences(), checksum=True)


@pytest.mark.parametrize("name", MANIFESTS + FILES)
@pytest.mark.parametrize(
    ("wishes", "heard"),
    [
        ({}, "english"),
        ({"alang": "eng"}, "english"),
        ({"alang": "fr,ger,en"}, "german"),
        ({"alang": "de-AT"}, "german"),
        ({"aid": 1}, "described"),
    ],
)
def test_the_main_sound_plays_unless_another_is_asked_for(folder, name, wishes, heard):
    with opened(folder / name, **wishes) as source:
        assert source.info.audio_codec == CODECS[heard]


@pytest.mark.parametrize("name", MANIFESTS + FILES)
def test_every_sound_is_listed_and_can_be_switched_to(folder, name):
    sounds = [t for t in described(folder / name)["tracks"] if t["type"] == "audio"]
    assert {t["number"]: t["codec"] for t in sounds} == dict(enumerate(CODECS.values(), 1))
    assert [t["number"] for t in sounds if "description" in t["roles"]] == [1]
    with opened(folder / name) as source:
        for track in source.presentation.audio_tracks:
            source.wanted_audio = track
            assert next(only(AudioChunk, source.read(2.0))).time == pytest.approx(2.0, abs=0.01)
            assert source.audio is track
    for is_heard in True, False:
        with pytest.raises(UsageError, match="no sound track 4; give from 1 to 3"):
            opened(folder / name, aid=4, audio=is_heard)
    assert "no sound in fr" in play(folder / name, alang="fr").news[0]


@pytest.mark.parametrize("name", MANIFESTS)
@pytest.mark.parametrize("content", [None, b"junk" * 300])
def test_a_broken_sound_is_named_and_the_next_plays(workshop, folder, name, content):
    (folder / "english.mp4").write_bytes(content) if content else (folder / "english.mp4").unlink()
    played = play(folder / name)
    assert (played.digests, played.info.audio_codec) == (frame_digests(workshop.clear()), "eac3")
    (notice,) = played.news
    assert "a sound track is left out" in notice
    assert notice.count(name) == 1


@pytest.mark.parametrize(
    "extra",
    [
        '<Role schemeIdUri="urn:mpeg:dash:role:2011" value="sign"/>',
        '<EssentialProperty schemeIdUri="urn:example:unknown"/>',
        '<EssentialProperty schemeIdUri="http://dashif.org/guidelines/trickmode" value="0"/>',
        "",
    ],
)
def test_a_larger_picture_that_should_not_play_passes_to_the_next(workshop, folder, extra):
    content = (folder / "v.mp4").read_bytes().replace(b"avc1", b"xxxx").replace(b"avcC", b"xxxC")
    if not extra:  # then it has no decoder, and otherwise it is not even fetched
        (folder / "large.mp4").write_bytes(content)
    large = (
        f'<AdaptationSet mimeType="video/mp4">{extra}<Representation id="large" width="999" '
        'height="999"><BaseURL>large.mp4</BaseURL></Representation></AdaptationSet><AdaptationSet'
    )
    (path := folder / "m.mpd").write_text(path.read_text().replace("<AdaptationSet", large, 1))
    played = play(path)
    assert played.digests == frame_digests(workshop.clear())
    assert extra or "large (999p) is left out: there is no decoder" in played.news[0]


@pytest.mark.parametrize("name", ["m.mpd", "m.m3u8", "english.m3u8", "english.mp4"])
def test_probe_works_on_sound_alone(folder, name):
    video = r'<AdaptationSet[^>]*"video".*?</AdaptationSet>'
    (path := folder / "m.mpd").write_text(re.sub(video, "", path.read_text(), flags=re.DOTALL))
    variant = '#EXT-X-STREAM-INF:BANDWIDTH=1,CODECS="mp4a.40.2"\nenglish.m3u8'
    (folder / "m.m3u8").write_text(f"#EXTM3U\n{variant}")
    found = described(folder / name)
    assert (found["video"], found["tracks"][0]["codec"]) == (None, "aac")
    assert found["audio"]["packets"] == pytest.approx(4 * 48000 / 1024, abs=2)
    assert found["duration"] == pytest.approx(4, abs=0.05)
