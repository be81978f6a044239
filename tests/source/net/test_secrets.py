"""A token that a playlist or a server has put into a path stays out of all output."""

from collections import OrderedDict
from urllib.parse import quote, urljoin

import pytest

from player.source.net import addresses
from player.source.net.addresses import declare_secret, declare_user_secrets, printable_url
from tests.support.command import pplay
from tests.support.packaged import package
from tests.support.scripted_server import scripted_server


@pytest.fixture(autouse=True)
def _no_secrets_yet(monkeypatch):
    monkeypatch.setattr(addresses, "_secrets", OrderedDict())


@pytest.mark.parametrize(
    "token", ["HUSH", "HUSH/QUIET+STILL==", "HUSH//QUIET", "HUSH?QUIET", "HUSH é%41", "HUSH;QUIET"]
)
@pytest.mark.parametrize("encode", [str, lambda text: quote(text, safe="")])
@pytest.mark.parametrize("place", ["{}/0.ts", "v/seg{}x.ts", "{}"])
@pytest.mark.parametrize("base", ["http://cdn.test/a/", "file:///a/"])
def test_a_declared_value_is_hidden_however_it_is_written(token, encode, place, base):
    declare_secret(token)
    shown = printable_url(urljoin(base, place.format(encode(token))))
    assert "/a/" in shown
    assert not [part for part in ("HUSH", "QUIET", "STILL") if part in shown]


def test_the_rest_of_an_address_is_still_shown():
    for value in ("SECRETTOKEN", "e", "80", "", "/."):
        declare_secret(value)
    url = "http://SECRETTOKEN.e.test:80/e/video%201/SECRETTOKEN-180.ts"
    assert printable_url(url) == "http://....e.test:80/.../video%201/...-180.ts"


def test_a_secret_that_is_in_use_outlasts_any_number_of_others(monkeypatch):
    monkeypatch.setattr(addresses, "_SECRETS_KEPT", 4)
    declare_secret("HUSH")
    for number in range(20):
        declare_secret(f"other{number}")
        assert printable_url("http://cdn.test/HUSH/0.ts") == "http://cdn.test/.../0.ts"
    assert len(addresses._secrets) == 4


def test_the_users_tokens_are_secret_but_the_films_name_is_not():
    declare_user_secrets(
        "http://cdn.test/AAAAAAAA/sintel_4k.mpd?token=AAAAAAAA&t=BBBBBBBB&id=sintel_4k&key=1",
        "http://licences.test/?CCCCCCCC",
        [("Authorization", "Bearer DDDDDDDD"), ("Referer", "http://tv.test/programmes")],
    )
    path = "AAAAAAAA/BBBBBBBB/CCCCCCCC/DDDDDDDD/programmes/sintel_4k/1.ts"
    shown = "http://cdn.test/.../.../.../.../programmes/sintel_4k/1.ts"
    assert printable_url(f"http://cdn.test/{path}") == shown


@pytest.mark.parametrize(
    ("query", "definition"),
    [("?token=HUSH", 'QUERYPARAM="token"'), ("", 'NAME="token",VALUE="HUSH"')],
)
def test_a_playlist_variable_is_in_no_output(workshop, tmp_path, query, definition):
    media = package(workshop, "mpeg-ts").read_bytes()
    playlists = {
        "m.m3u8": f"#EXTM3U\n#EXT-X-DEFINE:{definition}\n"
        '#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="s",NAME="s",URI="{$token}/gone.m3u8"\n'
        '#EXT-X-STREAM-INF:BANDWIDTH=1,SUBTITLES="s"\n{$token}/v.m3u8\n',
        "v.m3u8": '#EXTM3U\n#EXT-X-DEFINE:IMPORT="token"\n#EXT-X-TARGETDURATION:4\n'
        "#EXTINF:4,\n0.ts\n#EXTINF:4,\ngone-{$token}.ts\n#EXT-X-ENDLIST\n",
    }

    def answer(request):
        name = request.path.partition("?")[0].rpartition("/")[2]
        body = media if name == "0.ts" else playlists.get(name, "").encode()
        request.reply(body, 200 if body else 404)

    outputs = "--request-log", "log", "--timeline", "timeline.json", "--report", "report.json"
    with scripted_server(answer) as server:
        url = f"{server.url}/m.m3u8{query}"
        played = pplay(url, "--headless", "--untimed", "--sid", "1", *outputs, cwd=tmp_path)
        probed = pplay("probe", url, "--json")
    assert (played.returncode, probed.returncode) == (3, 0), played.stderr + probed.stderr
    assert "/HUSH/gone-HUSH.ts" in [request.path for request in server.requests]
    files = [(tmp_path / name).read_text() for name in outputs[1::2]]
    assert all("/.../gone-....ts" in text for text in (played.stderr, *files[:2]))
    assert "HUSH" not in "".join([*files, played.stderr, probed.stdout, probed.stderr])
