"""Tokens, mirrors, and the keys and licence servers that a manifest names."""

import base64
import json
import re
import shutil

import pytest

from player.errors import DecryptionError, InputError
from tests.support.clips import VIDEO_ID, VIDEO_KEY, ffmpeg, frame_digests
from tests.support.file_server import file_server, refusing
from tests.support.packaged import KEY_PAIRS, keys, package, source_of
from tests.support.reading import play
from tests.support.stream_origin import encrypted, on_air, redundant, tuned_in


def copied(workshop, kind, folder, edit=str):
    entry = package(workshop, kind)
    shutil.copytree(entry.parent, folder, dirs_exist_ok=True)
    (folder / entry.name).write_text(edit(entry.read_text()))
    return folder / entry.name


@pytest.mark.parametrize("kind", ["dash-time-rotation", "dash-base-cens"])
@pytest.mark.parametrize(
    ("info", "query"),
    [
        ('UrlQueryInfo queryTemplate="$querypart$" useMPDUrlQuery="true"', "token=a%2Fb&x=1"),
        ('UrlQueryInfo queryTemplate="t=$query:token$" useMPDUrlQuery="true"', "t=a%2Fb"),
        ('ExtUrlQueryInfo queryString="fixed=1"', "fixed=1"),
    ],
)
def test_dash_adds_a_query_to_segments(workshop, tmp_path, kind, info, query):
    held = f'<EssentialProperty schemeIdUri="urn:mpeg:dash:urlparam:2014"><up:{info}/>'
    copied(
        workshop, kind, tmp_path, lambda t: t.replace("<Repr", f"{held}</EssentialProperty><Repr")
    )
    with file_server(tmp_path) as server:
        played = play(f"{server.url}/m.mpd?token=a%2Fb&x=1")
    assert played.digests == frame_digests(source_of(workshop, kind))
    assert {request.path.partition("?")[2] for request in server.requests[1:]} == {query}


def test_hls_hands_a_query_parameter_down(workshop):
    def edit(text):
        define = 'QUERYPARAM="token"' if "STREAM-INF" in text else 'IMPORT="token"'
        text = text.replace("#EXTM3U", f"#EXTM3U\n#EXT-X-DEFINE:{define}")
        return re.sub(r"\.m3u8|\.m4s|\.mp4|key\d+", r"\g<0>?token={$token}", text)

    fault = refusing(lambda path: not path.endswith("?token=secret"))
    with on_air(workshop, form="hls", key_period=1, edit=edit, fault=fault) as channel:
        channel.url += "?token=secret"
        with tuned_in(channel) as viewer:
            assert (viewer.watch(10).jumps, viewer.news) == ([], [])


@pytest.mark.parametrize(
    ("kind", "failing"),
    [("dash-number-webm", name) for name in ("/", "/v2.", "/a.")] + [("dash-base-cens", "/v.")],
)
def test_the_second_base_url_takes_over(workshop, tmp_path, kind, failing):
    copied(workshop, kind, tmp_path / "two")
    (tmp_path / "one").symlink_to("two")
    bases = "<BaseURL>one/</BaseURL><BaseURL>two/</BaseURL><Period"
    (tmp_path / "m.mpd").write_text((tmp_path / "two/m.mpd").read_text().replace("<Period", bases))
    with file_server(tmp_path, refusing(lambda p: p.startswith(f"/one{failing}"), 503)) as server:
        played = play(f"{server.url}/m.mpd")
    assert played.digests == frame_digests(source_of(workshop, kind))
    (notice,) = played.news
    assert "another BaseURL, since the server answered 503" in notice


@pytest.mark.parametrize(("failing", "since"), [("", 0), (".m3u8", 110), (".m4s", 110)])
def test_a_redundant_variant_takes_over(workshop, failing, since):
    def is_refused(path):
        return path.startswith("/one/") and path.endswith(failing) and channel.clock.now() > since

    with on_air(workshop, form="hls", edit=redundant, fault=refusing(is_refused, 404)) as channel:
        with tuned_in(channel) as viewer:
            viewer.watch(30)
        assert (viewer.jumps, len(viewer.source.presentation.audio_tracks)) == ([], 1)
    assert viewer.heard == pytest.approx(len(viewer.frames) / 2, abs=2)
    assert viewer.cues[-1][1] > 120
    assert viewer.news
    assert all("going on with a redundant stream" in notice for notice in viewer.news)


@pytest.mark.parametrize(("body", "cause"), [(b"", "empty"), (b"\n<HTML><p>Oops", "a web page")])
@pytest.mark.parametrize("failing", ["/one/", "/one/v2."])
def test_a_base_url_that_answers_with_no_media(workshop, tmp_path, failing, body, cause):
    def fault(request):
        return request.path.startswith(failing) and not request.reply(body)

    copied(workshop, "dash-number-webm", tmp_path / "two")
    (tmp_path / "one").symlink_to("two")
    bases = "<BaseURL>one/</BaseURL><BaseURL>two/</BaseURL><Period"
    (tmp_path / "m.mpd").write_text((tmp_path / "two/m.mpd").read_text().replace("<Period", bases))
    with file_server(tmp_path, fault) as server:
        played = play(f"{server.url}/m.mpd")
        if body and failing != "/one/":
            with pytest.raises(InputError, match=r"/one/v2\.webm: the answer is a web page"):
                play(f"{server.url}/one/m.mpd")
    assert played.digests == frame_digests(source_of(workshop, "dash-number-webm"))
    (notice,) = played.news
    assert f"another BaseURL, since the answer is {cause}" in notice


def test_when_every_mirror_fails_the_last_cause_is_given(workshop, tmp_path):
    bases = "<BaseURL>one/</BaseURL><BaseURL>two/</BaseURL><Period"
    path = copied(workshop, "dash-duration", tmp_path, lambda text: text.replace("<Period", bases))
    with pytest.raises(InputError, match=r"two/init-stream0\.m4s: no such file"):
        play(path)


@pytest.mark.parametrize("element", ["dashif:Laurl", "dashif:laurl", "clearkey:Laurl"])
@pytest.mark.parametrize("held", [{}, KEY_PAIRS])
def test_the_manifests_licence_server_is_asked_for_missing_keys(workshop, tmp_path, element, held):
    def text_of(digits):
        return base64.urlsafe_b64encode(bytes.fromhex(digits)).decode().rstrip("=")

    def licence(request):
        granted = [{"kty": "oct", "kid": text_of(i), "k": text_of(k)} for i, k in KEY_PAIRS.items()]
        return request.path == "/ours" and not request.reply(json.dumps({"keys": granted}).encode())

    servers = "".join(
        f'<ContentProtection schemeIdUri="urn:uuid:{system}">'
        f"<{element}>{address}</{element}></ContentProtection>"
        for system, address in (
            ("edef8ba9-79d6-4ace-a3c8-27dcd51d21ed", "widevine"),
            ("e2719d58-a985-b3c9-781a-b030af78d30e", "ours"),
        )
    )
    copied(
        workshop, "dash-time-rotation", tmp_path, lambda t: t.replace("<Repr", f"{servers}<Repr")
    )
    with file_server(tmp_path, licence) as server:
        assert play(f"{server.url}/m.mpd", keys(held)).digests == frame_digests(workshop.clear())
    posted = {request.path for request in server.requests if request.command == "POST"}
    assert posted == (set() if held else {"/ours"})


@pytest.mark.parametrize("kind", ["dash-number-cbcs", "dash-base-cens"])
def test_default_kid_stands_in_for_zeros(workshop, tmp_path, kind):
    path = copied(workshop, kind, tmp_path)
    video = tmp_path / "v.mp4"
    video.write_bytes(video.read_bytes().replace(bytes.fromhex(VIDEO_ID), bytes(16)))
    played = play(path)
    assert played.digests == frame_digests(source_of(workshop, kind))
    assert played.info.key_ids[0].hex() == VIDEO_ID


@pytest.mark.parametrize("place", ["before", "after", "between"])
@pytest.mark.parametrize("method", ["SAMPLE-AES", "ISO-23001-7", "NONE"])
def test_another_systems_key_does_not_disturb_ours(workshop, tmp_path, place, method):
    foreign = f'#EXT-X-KEY:METHOD={method},URI="data:,x",IV=0x05,KEYFORMAT="com.example"\n'
    before = {"before": "#EXT-X-KEY", "after": "#EXTINF", "between": "#EXTINF:1.000000,\nm2"}[place]
    path = copied(
        workshop, "hls-muxed-aes-128", tmp_path, lambda t: t.replace(before, foreign + before, 1)
    )
    assert foreign in path.read_text()
    assert play(path, keys({})).digests == frame_digests(workshop.clear())


def test_a_key_may_equal_its_id(workshop, tmp_path):
    same = f"-encryption_scheme cenc-aes-ctr -encryption_key {VIDEO_ID} -encryption_kid {VIDEO_ID}"
    layout = "-fflags +bitexact -movflags frag_keyframe+delay_moov"
    ffmpeg(f"-i {workshop.clear()} -an -c copy {same} {layout} v.mp4", tmp_path)
    (tmp_path / "key.bin").write_bytes(bytes.fromhex(VIDEO_ID))
    lines = '#EXT-X-KEY:METHOD=SAMPLE-AES-CTR,URI="key.bin"\n#EXTINF:4,\nv.mp4\n#EXT-X-ENDLIST'
    (tmp_path / "m.m3u8").write_text(f"#EXTM3U\n{lines}")
    for held in {}, {VIDEO_ID: VIDEO_ID}:
        assert play(tmp_path / "m.m3u8", keys(held)).digests == frame_digests(workshop.clear())


@pytest.mark.parametrize("covers_init", [False, True])
def test_dash_aes_128_with_a_key_for_each_two_segments(workshop, tmp_path, covers_init):
    ffmpeg(f"-i {workshop.clear()} -an -c copy -f dash -seg_duration 1 m.mpd", tmp_path)
    for index, path in enumerate(sorted(tmp_path.glob("chunk*"))):
        first = index // 2 * 2 + 1
        (tmp_path / f"key{first}").write_bytes(key := bytes([first]) * 16)
        for each in [path, *([tmp_path / "init-stream0.m4s"] * (covers_init and not index))]:
            each.write_bytes(encrypted(each.read_bytes(), key, first.to_bytes(16)))
    protection = (
        '<ContentProtection schemeIdUri="urn:mpeg:dash:sea:enc:2013">'
        '<sea:SegmentEncryption schemeIdUri="urn:mpeg:dash:sea:aes128-cbc:2013"/>'
        '<sea:CryptoTimeline numSegments="2" keyUriTemplate="key$Number$"/>'
        "</ContentProtection><Repr"
    )
    (path := tmp_path / "m.mpd").write_text(path.read_text().replace("<Repr", protection))
    played = play(path, keys({}))
    assert (played.digests, played.info.scheme) == (frame_digests(workshop.clear()), "aes-128")
    with pytest.raises(DecryptionError, match="wrong key"):
        play(path, keys({}, VIDEO_KEY))
