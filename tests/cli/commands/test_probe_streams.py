"""What `pplay probe` and `player.probe` say of languages, periods and live streams."""

import json
import re

import pytest

import player
from player.cli.main import main
from tests.support.clips import Workshop
from tests.support.file_server import file_server
from tests.support.programmes import choice_of_tracks, live_server, many_periods
from tests.support.scripted_viewer import play

LANGUAGES = "eng", "ja,ger", "ja"


@pytest.fixture(scope="module")
def workshop(tmp_path_factory):
    return Workshop(tmp_path_factory.mktemp("probe-streams"))


@pytest.fixture
def printed(capsys):
    def run(*words):
        assert main(["probe", *map(str, words)]) == 0
        return capsys.readouterr().out

    return run


def edited(folder, change):
    """Serves the folder, with its `m.mpd` changed."""
    text = change((folder / "m.mpd").read_text()).encode()
    return file_server(folder, lambda asked: asked.path == "/m.mpd" and not asked.reply(text))


def test_the_function_gives_what_the_command_prints(workshop, printed):
    manifest = choice_of_tracks(workshop) / "m.mpd"
    document = player.probe(manifest, player.Options(alang="de", rendition="48p"), checksum=True)
    words = "--alang=de", "--rendition=48p", "--checksum", "--json"
    assert document == json.loads(printed(manifest, *words))
    video, sound = document["tracks"][:2]
    assert (video["height"], sound["language"], document["video"]["frames"]) == (48, "de", 60)


def test_the_table_has_every_language_and_role(workshop, printed):
    role = '<Role schemeIdUri="urn:mpeg:dash:role:2011" value="commentary"/>'

    def with_role(text):
        return re.sub(r'<AdaptationSet[^>]*"audio" lang="de"[^>]*>', rf"\g<0>{role}", text)

    with edited(choice_of_tracks(workshop), with_role) as server:
        table = printed(f"{server.url}/m.mpd")
    assert re.search(r"^audio \d \(selected\) +aac .* en ", table, re.M)
    assert re.search(r"^audio \d +aac .* de, commentary ", table, re.M)
    assert len(re.findall(r"^text \d(?: \(selected\))? +webvtt +(en|de)", table, re.M)) == 2


@pytest.mark.parametrize(
    "choice", [{}, {"sid": 2}, {"sid": "no"}, {"sid": 3}, *({"slang": s} for s in LANGUAGES)]
)
def test_the_selected_captions_are_those_that_play(workshop, capsys, choice):
    manifest, shown = choice_of_tracks(workshop) / "m.mpd", []

    def script(playing, _):
        track = playing._session._loop.composer.captions.selected
        shown.extend([(track.sid, track.language)] if track else [])

    play(manifest, script, frames=1, audio=False, **choice)
    flags = [f"--{name}={value}" for name, value in choice.items()]
    assert main(["probe", str(manifest), "--json", *flags]) == 0
    output, notices = capsys.readouterr()
    tracks = json.loads(output)["tracks"]
    texts = [track for track in tracks if track["type"] == "text"]
    assert [(track["number"], track["language"]) for track in texts if track["selected"]] == shown
    assert len(notices.splitlines()) == (choice in ({"sid": 3}, {"slang": "ja"}))


def test_sound_alone_has_its_checksum(workshop, printed):
    def without_video(text):
        return re.sub(r'<AdaptationSet[^>]*"video".*?</AdaptationSet>', "", text, flags=re.S)

    with edited(choice_of_tracks(workshop), without_video) as server:
        table = printed(f"{server.url}/m.mpd", "--checksum")
    assert "audio packets" in table and "video" not in table


def test_periods_and_a_licence_address_without_its_token(workshop, printed, tmp_path):
    manifest = many_periods(workshop, 3, tmp_path)
    address = (
        '<ContentProtection schemeIdUri="urn:uuid:e2719d58-a985-b3c9-781a-b030af78d30e">'
        '<Laurl xmlns="https://dashif.org/CPS">http://127.0.0.1:9/keys?token=t</Laurl>'
        "</ContentProtection><Representation"
    )
    manifest.write_text(manifest.read_text().replace("<Representation", address, 1))
    table = printed(manifest)
    assert re.search(r"^Periods +3\n.*\nLicence +http://127.0.0.1:9/keys$", table, re.M)


def test_a_live_stream_is_called_live(workshop, printed):
    with live_server(workshop) as server:
        table = printed(f"{server.url}/live.m3u8")
    assert re.search(r"^Duration +live: a window of \d+ s, played 3.0 s from its end$", table, re.M)


@pytest.mark.parametrize("word", ["--aid=0", "--aid=9", "--aid=de", "--alang=", "--slang=a/b"])
def test_a_track_that_cannot_be_meant_is_refused(workshop, capsys, word):
    assert main(["probe", str(choice_of_tracks(workshop) / "both.mp4"), word]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "; " in line
