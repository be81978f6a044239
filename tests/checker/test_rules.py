"""Each rule's fault is planted in a stream that passes, and must be found at its place."""

import base64
import re
import time
from pathlib import Path

import pytest

from player.checker.findings import RULES
from tests.support.clips import AUDIO_ID, VIDEO_ID, VIDEO_KEY, ffmpeg, packager
from tests.support.file_server import file_server, refusing
from tests.support.ladder import LOW_ID, OTHER_KEY, PAIRS, Ladder, found
from tests.support.mp4_editing import parse

CBCS = "--protection_scheme cbcs"
AES_128 = "--protection_scheme aes128"
UNDER_ANOTHER_KEY = PAIRS | {VIDEO_ID: OTHER_KEY}


def shift(path, ticks):
    root = parse(path.read_bytes())
    for box in root.all("tfdt"):
        box.set_number(len(box.payload) - 4, box.number(len(box.payload) - 4) + ticks)
    path.write_bytes(bytes(root))


@pytest.mark.parametrize("entry", ["m.mpd", "m.m3u8"])
def test_the_stream_passes_before_a_fault_is_planted(ladder, entry):
    document = ladder().check(entry, strict=True)
    assert (document["verdict"], found(document)) == ("passed", [])
    rows = [(each["type"], each["segments"], each["frames"]) for each in document["tracks"]]
    assert rows == [("video", 4, 96), ("video", 4, 96), ("audio", 4, 188), ("text", 4, 4)]


def test_every_rule_has_a_test_and_a_line_in_the_manual():
    here = Path(__file__).parent
    tests = "".join(path.read_text() for path in here.glob("test_*.py"))
    manual = (here.parents[1] / "docs/check.md").read_text()
    assert [rule for rule in RULES if f'"{rule}"' not in tests] == []
    assert re.findall(r"^\| `([a-z-]+)` \|.*\|.*\|$", manual, re.M)[-len(RULES) :] == list(RULES)


def test_missing_segments_fold_and_do_not_stop_the_check(ladder):
    stream = ladder()
    for name in "lo2.m4s", "lo4.m4s", "t3.vtt":
        (stream / name).unlink()
    with file_server(stream.folder) as server:
        document = stream.check(f"{server.url}/m.mpd")
    assert found(document) == [
        ("segment-missing", "lo", 1.0, "lo2.m4s"),
        ("segment-missing", "t", 2.0, "t3.vtt"),
    ]
    assert (document["findings"][0]["count"], document["findings"][0]["times"]) == (2, [1.0, 3.0])
    low = next(track for track in document["tracks"] if track["id"] == "lo")
    assert (low["frames"], low["packets_md5"], document["exit_code"]) == (48, None, 10)


def test_a_missing_initialization_segment_is_named(ladder):
    stream = ladder()
    (stream / "lo.mp4").unlink()
    assert found(stream.check()) == [("segment-missing", "lo", 0.0, "lo.mp4")]


def test_a_missing_last_segment_of_a_template_is_not_taken_for_the_end(workshop, tmp_path):
    ffmpeg(f"-i {workshop.clear()} -an -c copy -seg_duration 1 -use_timeline 0 m.mpd", tmp_path)
    (tmp_path / "chunk-stream0-00004.m4s").unlink()
    document = Ladder(tmp_path, workshop).check(keys={})
    assert found(document, "error") == [("segment-missing", "0", 3.0, "chunk-stream0-00004.m4s")]


@pytest.mark.parametrize(
    ("spoil", "rule"),
    [
        (lambda content: content[: len(content) // 2], "segment-truncated"),
        (lambda content: content[:100], "segment-truncated"),
        (lambda content: b"", "segment-not-media"),
        (lambda content: b"<html>Sign in</html>", "segment-not-media"),
        (lambda content: content[::-1], "segment-not-media"),
        (lambda content: content[:-3000] + content[-3000:][::-1], "segment-undecodable"),
    ],
)
def test_a_spoilt_segment(ladder, spoil, rule):
    stream = ladder()
    (stream / "hi3.m4s").write_bytes(spoil((stream / "hi3.m4s").read_bytes()))
    assert found(stream.check()) == [(rule, "hi", 2.0, "hi3.m4s")]


def test_a_transport_segment_that_is_cut_short(ladder):
    stream = ladder(CBCS, suffix="ts")
    (stream / "hi2.ts").write_bytes((stream / "hi2.ts").read_bytes()[:-1000])
    assert found(stream.check("m.m3u8")) == [("segment-truncated", "1", 1.0, "hi2.ts")]


def test_a_file_that_is_cut_short(workshop, tmp_path):
    ffmpeg(f"-i {workshop.clear()} -c copy -movflags faststart a.mp4", tmp_path)
    (tmp_path / "a.mp4").write_bytes((tmp_path / "a.mp4").read_bytes()[:-9000])
    document = Ladder(tmp_path, workshop).check("a.mp4", keys={})
    assert found(document, "error") == [("segment-truncated", None, 3.0, "a.mp4")]


@pytest.mark.parametrize(
    ("options", "suffix", "entry", "track"),
    [("", "m4s", "m.mpd", "hi"), (CBCS, "ts", "m.m3u8", "1")],
)
def test_a_segment_that_is_served_twice(ladder, options, suffix, entry, track):
    stream = ladder(options, suffix=suffix)
    (stream / f"hi3.{suffix}").write_bytes((stream / f"hi2.{suffix}").read_bytes())
    assert found(stream.check(entry)) == [("segment-repeated", track, 2.0, f"hi3.{suffix}")]


@pytest.mark.parametrize("number", [1, 3])
@pytest.mark.parametrize("video", ["h264", "hevc"])  # HEVC's decoder takes noise for a picture
def test_a_segment_under_another_key(ladder, video, number):
    stream, name = ladder(video=video), f"hi{number}.m4s"
    stream.borrow(name, video=video, keys=UNDER_ANOTHER_KEY)
    start = pytest.approx(number - 1, abs=0.15)  # an open GOP begins before its keyframe
    assert found(stream.check(), "error") == [("segment-undecodable", "hi", start, name)]


@pytest.mark.parametrize("decode", [True, False])
def test_each_missing_or_wrong_key(ladder, decode):
    keys = {VIDEO_ID: OTHER_KEY, AUDIO_ID: "88" * 16}
    document = ladder().check(keys=keys, decode=decode)
    assert found(document) == [
        ("key-missing", "lo", 0.0, "lo1.m4s"),
        ("key-wrong", "a", 0.0, "a1.m4s"),
        ("key-wrong", "hi", 0.0, "hi1.m4s"),
    ]
    messages = [each["message"].replace("-", "") for each in document["findings"]]
    assert all(map(str.__contains__, messages, (LOW_ID, AUDIO_ID, VIDEO_ID)))
    assert bool(document["left_out"]) is not decode


def test_keys_of_whole_segments(ladder):
    stream = ladder(f"{AES_128} --hls_key_uri key.bin", suffix="ts", keys={VIDEO_ID: VIDEO_KEY})
    (stream / "key.bin").write_bytes(bytes.fromhex(VIDEO_KEY))
    (stream / "other.bin").write_bytes(bytes.fromhex(OTHER_KEY))
    stream.edit("lo.m3u8", "key.bin", "other.bin")
    stream.edit("a.m3u8", "key.bin", "absent.bin")
    stream.borrow("hi3.ts", keys={}, suffix="ts")
    assert found(stream.check("m.m3u8", keys={})) == [
        ("key-missing", "a", 0.0, "a1.ts"),
        ("key-wrong", "2", 0.0, "lo1.ts"),
        ("not-encrypted", "1", 2.0, "hi3.ts"),
    ]


def other_pssh(found):
    box = base64.b64decode(found[1]).replace(bytes.fromhex(VIDEO_ID), bytes(range(16)))
    return f"<cenc:pssh>{base64.b64encode(box).decode()}"


@pytest.mark.parametrize(
    ("pattern", "replacement", "rule", "track"),
    [
        ('value="cenc"', 'value="cbcs"', "scheme-mismatch", "hi"),
        ("(?s)<ContentProtection.*?(?=<Representation)", "", "scheme-mismatch", "hi"),
        ('KID="a0a1', 'KID="ffa1', "key-id-mismatch", "hi"),
        ("<cenc:pssh>([^<]*)", other_pssh, "pssh-mismatch", "hi"),
        ("<cenc:pssh>....", "<cenc:pssh>", "pssh-mismatch", "hi"),
        ("urn:uuid:1077efec", "urn:uuid:0077efec", "pssh-mismatch", "hi"),
        (r"avc1\.\w+", "hvc1.1.6.L93.90", "codec-mismatch", "hi"),
        (r"mp4a\.40\.2", "ec-3", "codec-mismatch", "a"),
        ('height="48"', 'height="64"', "size-mismatch", "lo"),
        (r"avc1\.64", "avc1.42", "profile-level", "hi"),
        (r"(avc1\.\w{4})\w\w", r"\g<1>28", "profile-level", "hi"),
        ('frameRate="[^"]*"', 'frameRate="25"', "frame-rate", "hi"),
        ('audioSamplingRate="48000"', 'audioSamplingRate="44100"', "audio-format", "a"),
        ('(configuration:2011" value=)"1"', r'\1"6"', "audio-format", "a"),
    ],
)
def test_an_mpd_that_is_wrong_about_its_media(ladder, pattern, replacement, rule, track):
    stream = ladder()
    # The adaptation sets come in any order, and the first match must be the top rendition's.
    text = (stream / "m.mpd").read_text()
    sets = re.findall("(?s)<AdaptationSet.*?</AdaptationSet>", text)
    ordered = "".join(sorted(sets, key=lambda each: 'id="hi"' not in each))
    stream.edit("m.mpd", "(?s)<AdaptationSet.*</AdaptationSet>", ordered)
    stream.edit("m.mpd", pattern, replacement)
    assert found(stream.check(decode=False)) == [(rule, track, 0.0, f"{track}1.m4s")]


@pytest.mark.parametrize("system", ["Widevine", "PlayReady"])
def test_a_pssh_box_that_names_its_key_in_its_own_data(ladder, system):
    options = f"--protection_systems {system} --nomp4_include_pssh_in_stream"
    stream = ladder(options, keys={VIDEO_ID: VIDEO_KEY})
    assert "pssh-mismatch" not in str(found(stream.check(decode=False)))
    stream.borrow("*.mpd", options, keys={LOW_ID: VIDEO_KEY})
    assert ("pssh-mismatch", "hi", 0.0, "hi1.m4s") in found(stream.check(decode=False))


@pytest.mark.parametrize(
    ("name", "pattern", "replacement", "finding"),
    [
        ("hi", "SAMPLE-AES-CTR", "SAMPLE-AES", ("scheme-mismatch", "1", 0.0, "hi1.m4s")),
        ("hi", "#EXT-X-KEY.*", "", ("scheme-mismatch", "1", 0.0, "hi1.m4s")),
        ("hi", r"KEYID=\w+", f"KEYID=0x{AUDIO_ID}", ("key-id-mismatch", "1", 0.0, "hi1.m4s")),
        ("m", "RESOLUTION=64x48", "RESOLUTION=640x480", ("size-mismatch", "2", 0.0, "lo1.m4s")),
        ("m", r",mp4a\.40\.2", "", ("codec-mismatch", "a", 0.0, "a1.m4s")),
        ("m", r"lo\.m3u8", "gone.m3u8", ("playlist-unreadable", "2", None, "gone.m3u8")),
        ("lo", "(?s)#EXTINF.*m4s", "", ("no-media", "2", 0.0, "lo.m3u8")),
        ("t", "#EXTINF:1.000", "#EXTINF:2.6", ("target-duration", "stream_3", 0.0, "t1.vtt")),
        (
            "a",
            r"1\.003(,\na4)|0\.99\d(,\na4)",
            r"0.3\1\2",
            ("timeline-mismatch", "a", 3.0, "a4.m4s"),
        ),
        ("lo", r"(#EXTINF.*\nlo2)", r"#EXT-X-GAP\n\1", ("announced-gap", "2", 1.0, "lo2.m4s")),
        ("a", r"#EXTINF.*\na4.m4s", "", ("tracks-apart", "a", 3.0, "a3.m4s")),
        ("m", "$", '#EXT-X-I-FRAME-STREAM-INF:URI="i"', ("trick-play", None, None, "m.m3u8")),
    ],
)
def test_a_playlist_that_is_wrong(ladder, name, pattern, replacement, finding):
    stream = ladder()
    stream.edit(f"{name}.m3u8", pattern, "\n" * (pattern == "$") + replacement)
    assert found(stream.check("m.m3u8", decode=False, ignore=["bandwidth"])) == [finding]


def test_a_variant_of_audio_alone_is_read(ladder):
    stream = ladder()
    stream.edit("m.m3u8", "$", '\n#EXT-X-STREAM-INF:BANDWIDTH=1,CODECS="mp4a.40.2"\ngone.m3u8')
    assert found(stream.check("m.m3u8")) == [("playlist-unreadable", "3", None, "gone.m3u8")]


@pytest.mark.parametrize("entry", ["m.mpd", "m.m3u8"])
@pytest.mark.parametrize("factor", [0.7, 3])
def test_a_bandwidth_that_is_not_the_medias(ladder, entry, factor):
    stream = ladder()
    pattern = r'(id="lo" bandwidth="|INF:BANDWIDTH=(?=.*64x48))(\d+)'
    stream.edit(entry, pattern, lambda found: f"{found[1]}{int(found[2]) * factor:.0f}")
    ((rule, _, _, name),) = found(stream.check(entry, decode=False))
    assert (rule, name[:2]) == ("bandwidth", "lo")


@pytest.mark.parametrize(
    ("entry", "name", "finding"),
    [
        ("m.mpd", "hi", ("not-encrypted", "hi", 0.0, "hi1.m4s")),
        ("m.mpd", "a", ("not-encrypted", "a", 0.0, "a1.m4s")),
        ("m.m3u8", "hi", ("not-encrypted", "1", 0.0, "hi1.m4s")),
        ("m.m3u8", "a", ("clear-audio", "a", 0.0, "a1.m4s")),
    ],
)
def test_a_track_that_is_left_clear(ladder, entry, name, finding):
    """The MPD still says that it is encrypted, and the playlist no longer does."""
    stream = ladder()
    stream.borrow(f"{name}*", keys={})
    assert found(stream.check(entry)) == [finding]


def test_clear_samples_under_a_key_tag(ladder):
    stream = ladder(CBCS, suffix="ts")
    stream.borrow("hi*.ts", keys={}, suffix="ts")
    assert found(stream.check("m.m3u8")) == [("not-encrypted", "1", 0.0, "hi1.ts")]


def test_a_stream_with_no_encryption_at_all(ladder):
    stream = ladder(keys={})
    assert found(stream.check()) == [("no-encryption", None, None, "m.mpd")]
    assert found(stream.check(keys={})) == []


def test_a_clear_lead_and_a_clear_span(ladder):
    stream = ladder("--clear_lead 1")
    stream.borrow("hi3.m4s", "--clear_lead 3")
    document = stream.check()
    assert found(document) == [
        *(("clear-lead", name, 0.0, f"{name}1.m4s") for name in ("a", "hi", "lo")),
        ("clear-span", "hi", 2.0, "hi3.m4s"),
    ]
    assert document["findings"][1]["message"] == "the first 1.000 s are clear"
    top = next(track for track in document["tracks"] if track["id"] == "hi")
    assert top["encrypted"] == 0.5
    assert [bool(span["key"]) for span in top["spans"]] == [False, True, False, True]


def test_counters_that_two_tracks_share_under_one_key_with_two_ids(ladder):
    keys = PAIRS | {AUDIO_ID: VIDEO_KEY}
    assert found(ladder(keys=keys).check(keys=keys)) == [
        ("counter-reuse", "hi", 0.0, "hi1.m4s"),
        ("key-shared-audio", "a", 0.0, "a1.m4s"),
    ]


def test_counter_ranges_that_overlap_within_a_track(ladder):
    """Its 16-byte IVs begin again, one block later, so no two samples have the same IV."""
    stream = ladder(f"--iv {'1f' * 16}")
    root = parse((stream / "a1.m4s").read_bytes())
    assert found(stream.check()) == []
    first_iv = int.from_bytes(root.one("senc").payload[8:24])
    root = parse((stream / "a3.m4s").read_bytes())
    senc = root.one("senc")
    senc.payload = senc.payload[:8] + (first_iv + 1).to_bytes(16) + senc.payload[24:]
    (stream / "a3.m4s").write_bytes(bytes(root))
    assert found(stream.check(decode=False)) == [("counter-reuse", "a", 2.0, "a3.m4s")]


def test_a_copy_of_a_rendition_reuses_no_counter(ladder):
    stream = ladder()
    (stream / "copy.m3u8").write_bytes((stream / "hi.m3u8").read_bytes())
    stream.edit("m.m3u8", r"(#EXT-X-STREAM-INF.*\n)hi.m3u8", r"\g<0>\n\1copy.m3u8")
    document = stream.check("m.m3u8")
    assert (found(document), len(document["tracks"])) == ([], 5)


def test_one_key_for_sd_and_hd(ladder):
    keys = PAIRS | {LOW_ID: VIDEO_KEY}
    stream = ladder(CBCS, keys=keys, low="-g 12 -s 1024x576 -preset ultrafast")
    assert found(stream.check(keys=keys, decode=False)) == [("key-shared-hd", "lo", 0.0, "lo1.m4s")]


@pytest.mark.parametrize(("ticks", "rule"), [(1024, "gap"), (-1024, "overlap")])
def test_a_step_of_one_audio_frame(ladder, ticks, rule):
    stream = ladder()
    for name in "a3.m4s", "a4.m4s":
        shift(stream / name, ticks)
    assert found(stream.check()) == [(rule, "a", 2.0, "a3.m4s")]


def test_a_jump_is_no_fault_after_a_discontinuity(ladder):
    stream = ladder()
    for name in "hi3.m4s", "hi4.m4s":
        shift(stream / name, 1_000_000)
    assert found(stream.check("hi.m3u8")) == [("gap", "1", 2.0, "hi3.m4s")]
    stream.edit("hi.m3u8", r"#EXTINF.*\nhi3", r"#EXT-X-DISCONTINUITY\n\g<0>")
    assert found(stream.check("hi.m3u8")) == []


def test_timestamps_that_are_not_where_the_mpd_says(ladder):
    stream = ladder()
    for number in range(1, 5):
        shift(stream / f"a{number}.m4s", 48_000)
    assert found(stream.check()) == [("timeline-mismatch", "a", 0.0, "a1.m4s")]


def test_a_period_that_is_longer_or_shorter_than_its_media(ladder):
    stream = ladder()
    stream.edit("m.mpd", r'Duration="PT[\d.]+S"', 'Duration="PT9S"')
    assert [each[::2] for each in found(stream.check())] == [("gap", 4.0)]
    stream.edit("m.mpd", "PT9S", "PT3S")
    assert ("period-overrun", "hi", 3.0, "hi4.m4s") in found(stream.check())


def test_a_fault_in_a_later_period(ladder):
    stream = ladder()
    period = re.search("(?s)<Period.*</Period>", (stream / "m.mpd").read_text())[0]
    later = re.sub("<Period[^>]*>", '<Period id="b" start="PT4S">', period)
    stream.edit("m.mpd", "</Period>", "</Period>" + later.replace('"lo$', '"gone$'))
    stream.edit("m.mpd", r'Duration="PT[\d.]+S"', 'Duration="PT8S"')
    assert found(stream.check()) == [("segment-missing", "lo", 4.0, "gone1.m4s")]


def test_renditions_that_are_cut_at_other_times(ladder):
    stream = ladder(low="-force_key_frames 0,1,2.25,3 -g 99")
    for entry in "m.mpd", "m.m3u8":
        assert {each[0] for each in found(stream.check(entry), "error")} == {"not-switchable"}
        assert found(stream.check(entry), "error")[0][2] in (1.0, 2.0)


def test_segments_that_do_not_begin_with_a_keyframe(workshop, tmp_path):
    split = "-hls_time 0.75 -hls_flags split_by_time -hls_playlist_type vod"
    ffmpeg(f"-i {workshop.clear()} -c copy {split} m.m3u8", tmp_path)
    document = Ladder(tmp_path, workshop).check("m.m3u8", keys={})
    assert [each[::3] for each in found(document)] == [("no-keyframe", "m1.ts")]
    assert document["tracks"][0]["frames"] == 96


def test_caption_cues_that_cannot_be_read_or_drawn(ladder):
    stream = ladder()
    stream.edit("t2.vtt", r"--> \S+", "--> soon")
    (stream / "t4.vtt").write_text("Not found")
    stream.edit("t3.vtt", r"--> \S+", r"\g<0> vertical:rl")
    assert found(stream.check()) == [
        ("segment-not-media", "t", 3.0, "t4.vtt"),
        ("caption-cue", "t", 1.0, "t2.vtt"),
        ("caption-cue", "t", 2.0, "t3.vtt"),
    ]


def test_a_slow_answer_a_retry_and_a_mirror(ladder):
    stream, failed = ladder(), []

    def fault(request):
        if request.path == "/hi4.m4s":
            time.sleep(1.1)
        if request.path == "/a2.m4s" and not failed:
            failed.append(request.reply(status=503))
            return True
        return refusing(lambda path: path.startswith("/broken/"), 404)(request)

    mirrors = "<BaseURL>broken/</BaseURL><BaseURL>./</BaseURL>"
    stream.edit("m.mpd", '<Representation id="lo"[^>]*>', rf"\g<0>{mirrors}")
    with file_server(stream.folder, fault) as server:
        document = stream.check(f"{server.url}/m.mpd")
    assert document["verdict"] == "passed"
    assert {("mirror-used", "lo", 0.0, "lo1.m4s"), ("retry", "a", 1.0, "a2.m4s")} <= set(
        found(document)
    )
    slow = (each for each in document["findings"] if each["rule"] == "slow-response")
    assert any(each["track"] == "hi" and 3.0 in each["times"] for each in slow)


def test_a_server_that_keeps_failing_is_left_alone(ladder, monkeypatch):
    monkeypatch.setattr("player.source.net.failures.RETRY_DELAYS", ())
    stream = ladder()
    stream.edit("hi.m3u8", "#EXT-X-ENDLIST", "#EXTINF:1,\ndown.m4s\n" * 50 + r"\g<0>")
    with file_server(stream.folder, refusing(lambda path: "down" in path, 503)) as server:
        assert found(stream.check(f"{server.url}/hi.m3u8")) == [
            ("segment-missing", "1", 4.0, "down.m4s"),
            ("not-read", "1", 14.0, "hi.m3u8"),
        ]


def test_a_codec_with_no_decoder_is_no_pass(ladder):
    stream = ladder(keys={})
    init = (stream / "a.mp4").read_bytes()
    (stream / "a.mp4").write_bytes(init.replace(b"mp4a", b"zzzz").replace(b"esds", b"free"))
    document = stream.check(keys={})
    assert found(document) == [("no-decoder", "a", 0.0, "a1.m4s")]
    assert (document["verdict"], document["exit_code"]) == ("incomplete", 11)
    assert stream.check(keys={}, ignore=["no-decoder"])["verdict"] == "passed"


def test_a_remote_period_that_does_not_load(ladder):
    stream = ladder()
    link = '<Period xmlns:x="http://www.w3.org/1999/xlink" x:href="ad.xml" x:actuate="onLoad"/>'
    stream.edit("m.mpd", "</Period>", rf"\g<0>{link}")
    assert found(stream.check(decode=False)) == [("playlist-unreadable", None, None, "m.mpd")]


def test_a_representation_that_cannot_play_alone_is_listed(ladder):
    stream = ladder()
    stream.edit("m.mpd", 'id="hi"', r'\g<0> dependencyId="lo"')
    assert found(stream.check(decode=False)) == [("not-read", "hi", None, "m.mpd")]


def test_video_that_never_has_a_keyframe_is_no_pass(workshop, tmp_path):
    split = "-hls_time 0.25 -hls_flags split_by_time -hls_segment_type fmp4 -hls_playlist_type vod"
    ffmpeg(f"-i {workshop.clear()} -an -t 0.45 -c copy {split} m.m3u8", tmp_path)
    stream = Ladder(tmp_path, workshop)
    stream.edit("m.m3u8", r"#EXTINF.*\nm0.m4s|#EXTINF.*\nm2.m4s", "", count=0)
    assert found(stream.check("m.m3u8", keys={}), "error") == [
        ("segment-undecodable", "1", 0.0, "m1.m4s")
    ]


def test_periods_that_share_one_file_count_each_frame_once(workshop, tmp_path):
    streams = (
        f"in={workshop.clear()},stream={kind},output={kind}.mp4" for kind in ("video", "audio")
    )
    packager(f"{' '.join(streams)} --segment_duration 1 --ad_cues 2 --mpd_output m.mpd", tmp_path)
    document = Ladder(tmp_path, workshop).check(keys={})
    assert (found(document), [each["frames"] for each in document["tracks"]]) == ([], [96, 188])
