"""MP4 layouts that the specifications allow and other packagers write."""

import pytest

from player.errors import InputError
from player.source.net.byte_access import LocalFile
from tests.support.clips import RATE, ffmpeg, frame_digests, packager
from tests.support.mp4_editing import Node, edit_fragments, parse, words
from tests.support.packaged import ONE_KEY, package
from tests.support.reading import digest, first_frame, opened, play

PIFF_TENC = bytes.fromhex("8974dbce7be74c5184f97148f9882554")
PIFF_SENC = bytes.fromhex("a2394f525a9b4f14a2446c427c648df4")


def assert_plays_and_seeks(folder, root, expected):
    path = folder / "edited.mp4"
    path.write_bytes(bytes(root))
    played = play(path)
    assert played.digests == expected
    assert (played.damaged, played.news) == (0, [])
    assert played.info.duration == pytest.approx(len(expected) / RATE, abs=0.03)
    with opened(path) as source:
        for number in (len(expected) - 1, 13, 30, 0, 25):
            assert digest(first_frame(source, number / RATE)) == expected[number]


def without(*box_types):
    return lambda traf, mdat: traf.remove(*box_types)


def information_in_mdat(traf, mdat):
    entries = traf.one("senc").payload[8:]
    traf.remove("senc")
    moof_size = len(bytes(traf)) + 8 + 16
    offsets = traf.one("saio")
    offsets.set_number(len(offsets.payload) - 4, moof_size + 8 + len(mdat.payload))
    mdat.payload += entries


def typed_auxiliary_boxes(traf, mdat):
    for box in traf.one("saiz"), traf.one("saio"):
        box.payload = words(1) + b"cenc" + words(0) + box.payload[4:]
    traf.children.insert(0, Node("saiz", words(1) + b"othr" + words(0) + b"\1" + words(99)))
    information_in_mdat(traf, mdat)


def wrong_sizes(traf, mdat):
    traf.one("saiz").payload = words(0) + b"\7" + traf.one("saiz").payload[5:9]


@pytest.mark.parametrize(
    "change",
    [
        without("saiz", "saio"),
        without("tfdt"),
        information_in_mdat,
        typed_auxiliary_boxes,
        wrong_sizes,
    ],
)
def test_fragment_layouts(workshop, tmp_path, change):
    root = edit_fragments(package(workshop, "cenc").read_bytes(), change)
    assert_plays_and_seeks(tmp_path, root, frame_digests(workshop.clear()))


@pytest.mark.parametrize("overrides", [False, True])
def test_piff(workshop, tmp_path, overrides):
    original = package(workshop, "cenc").read_bytes()
    defaults = parse(original).one("tenc").payload

    def to_piff(traf, mdat):
        senc = traf.remove("saiz", "saio").one("senc")
        header = words(3) + defaults[4:] if overrides else senc.payload[:4]
        senc.type, senc.payload = "uuid", PIFF_SENC + header + senc.payload[4:]

    root = edit_fragments(original, to_piff)
    root.one("schm").payload = words(0) + b"piff" + words(0x10001)
    tenc = root.one("tenc")
    tenc.type, tenc.payload = (
        "uuid",
        PIFF_TENC + (defaults[:8] + bytes(16) if overrides else defaults),
    )
    assert_plays_and_seeks(tmp_path, root, frame_digests(workshop.clear()))


def test_key_groups_described_in_the_movie(workshop, tmp_path):
    descriptions = []

    def move_description(traf, mdat):
        descriptions.append(traf.one("sgpd").payload[16:])
        traf.remove("sgpd").one("sbgp").set_number(16, len(descriptions))

    root = edit_fragments(package(workshop, "key-rotation").read_bytes(), move_description)
    table = words(1 << 24) + b"seig" + words(20, len(descriptions)) + b"".join(descriptions)
    root.one("stbl").children.append(Node("sgpd", table))
    assert_plays_and_seeks(tmp_path, root, frame_digests(workshop.clear()))


@pytest.mark.parametrize("hidden", [["senc"], ["saiz", "saio"]])
def test_progressive_with_one_form_of_auxiliary_information(workshop, tmp_path, hidden):
    root = parse(package(workshop, "progressive").read_bytes())
    for box in (box for box_type in hidden for box in root.all(box_type)):
        box.type = "free"
    assert_plays_and_seeks(tmp_path, root, frame_digests(workshop.clear()))


def test_progressive_with_an_auxiliary_offset_for_each_chunk(workshop, tmp_path):
    root = parse(package(workshop, "progressive").read_bytes())
    tables = root.one("stbl")
    sizes = tables.one("saiz").payload
    sizes = sizes[9:] or sizes[4:5] * tables.one("stsz").number(8)
    entries, chunking = tables.one("senc").payload[8:], tables.one("stsc")
    runs = [
        (chunking.number(8 + 12 * n), chunking.number(12 + 12 * n))
        for n in range(chunking.number(4))
    ]
    store, offsets = Node("free"), []
    root.children.insert(-1, store)  # after the media data, before the movie
    start = len(bytes(root)) - len(bytes(root.one("moov")))
    for chunk in range(1, tables.one("stco").number(4) + 1):
        count = next(samples for first, samples in reversed(runs) if first <= chunk)
        size, sizes = sum(sizes[:count]), sizes[count:]
        offsets.append(start + len(store.payload))
        store.payload, entries = store.payload + entries[:size] + b"gap", entries[size:]
    tables.remove("senc").one("saio").payload = words(0, len(offsets), *offsets)
    assert len(offsets) > 1
    assert_plays_and_seeks(tmp_path, root, frame_digests(workshop.clear()))


def test_compact_sizes_and_wide_offsets(workshop, tmp_path):
    root = parse(workshop.clear().read_bytes())
    sizes, chunks = root.one("stsz"), root.one("stco")
    halves = b"".join(sizes.number(12 + 4 * n).to_bytes(2) for n in range(sizes.number(8)))
    sizes.type, sizes.payload = "stz2", words(0, 16, sizes.number(8)) + halves
    wide = b"".join(chunks.number(8 + 4 * n).to_bytes(8) for n in range(chunks.number(4)))
    chunks.type, chunks.payload = "co64", chunks.payload[:8] + wide
    assert_plays_and_seeks(tmp_path, root, frame_digests(workshop.clear()))


def test_a_second_description_changes_size_and_scheme(workshop, tmp_path):
    ffmpeg(f"-f lavfi -i testsrc=s=64x48:r={RATE}:d=1 -pix_fmt yuv420p small.mp4", tmp_path)
    options = f"{ONE_KEY} --clear_lead 0 --protection_scheme cbcs"
    packager(f"in=small.mp4,stream=video,output=second.mp4 {options}", tmp_path)
    root = parse(package(workshop, "cenc").read_bytes()).remove("sidx")
    second = parse((tmp_path / "second.mp4").read_bytes())
    root.one("stsd").children = [root.one("encv"), second.one("encv")]
    root.one("stsd").set_number(4, 2)
    second.one("tfhd").set_number(8, 2)
    second.one("tfdt").set_number(len(second.one("tfdt").payload) - 4, 4 * 12288)
    root.children += [second.one("moof"), second.one("mdat")]
    expected = frame_digests(workshop.clear()) + frame_digests(tmp_path / "small.mp4")
    assert_plays_and_seeks(tmp_path, root, expected)


@pytest.mark.parametrize(
    "pieces", [[(17, 60)], [(50, 70), (5, 29)], [(0, 24), (24, 48)], [(30, 54), (30, 54)]]
)
def test_edit_lists_choose_the_frames(workshop, tmp_path, pieces):
    root = parse(package(workshop, "progressive").read_bytes())
    root.one("moov").children.remove(root.all("trak")[1])
    root.one("mvhd").set_number(12, RATE)
    edits = root.one("elst")
    delay = edits.number(12)
    rows = [words(end - start, delay + 512 * start, 1 << 16) for start, end in pieces]
    edits.payload = words(0, len(rows)) + b"".join(rows)
    frames = frame_digests(workshop.clear())
    assert_plays_and_seeks(tmp_path, root, [d for start, end in pieces for d in frames[start:end]])


def test_a_cut_made_without_encoding_starts_where_ffmpeg_says(workshop, tmp_path):
    ffmpeg(f"-ss 0.75 -i {workshop.clear()} -c copy cut.mp4", tmp_path)
    played = play(tmp_path / "cut.mp4")
    assert (
        played.digests
        == frame_digests(tmp_path / "cut.mp4")
        == frame_digests(workshop.clear())[18:]
    )
    assert (played.frames[0].time, played.chunks[0].time) == pytest.approx((0, 0), abs=1e-4)


def test_pictures_that_start_late_keep_their_distance_from_the_sound(workshop, tmp_path):
    clear = workshop.clear()
    ffmpeg(f"-itsoffset 1 -i {clear} -i {clear} -map 0:v -map 1:a -c copy late.mp4", tmp_path)
    played = play(tmp_path / "late.mp4", start=0.5)
    assert (played.frames[0].time, played.chunks[0].time) == pytest.approx((1, 0.5), abs=1e-3)
    assert played.digests == frame_digests(clear)


def test_an_unknown_scheme_is_refused_by_name(workshop, tmp_path):
    path = tmp_path / "isma.mp4"
    path.write_bytes(package(workshop, "cenc").read_bytes().replace(b"\0cenc\0", b"\0iAEC\0"))
    with pytest.raises(InputError, match="'iAEC' is not Common Encryption"):
        play(path)


@pytest.mark.parametrize("rate", [1, RATE])
@pytest.mark.parametrize("pieces", [[(9, 30)], [(15, 30)], [(33, 45), (14, 22), (38, 47)]])
def test_edits_into_an_open_gop_lose_no_frame(tmp_path, rate, pieces):
    coding = "-g 8 -bf 3 -sc_threshold 0 -x264-params open-gop=1:b-adapt=0"
    source = f"-f lavfi -i testsrc2=s=64x48:r={rate} -frames:v 48"
    ffmpeg(f"{source} {coding} -video_track_timescale {512 * rate} open.mp4", tmp_path)
    root = parse((tmp_path / "open.mp4").read_bytes())
    root.one("mvhd").set_number(12, rate)
    delay = root.one("elst").number(12)
    rows = [words(end - start, delay + 512 * start, 1 << 16) for start, end in pieces]
    root.one("elst").payload = words(0, len(rows)) + b"".join(rows)
    (tmp_path / "edited.mp4").write_bytes(bytes(root))
    frames = frame_digests(tmp_path / "open.mp4")
    played = play(tmp_path / "edited.mp4")
    assert played.digests == [d for start, end in pieces for d in frames[start:end]]
    assert played.damaged == 0


def test_a_short_colr_box_at_the_end_of_the_description(workshop, tmp_path):
    root = parse(workshop.clear().read_bytes())
    root.one("avc1").children.append(Node("colr", b"nclx\0\1\0\1\0\1"))
    assert_plays_and_seeks(tmp_path, root, frame_digests(workshop.clear()))


FAULTS = {
    "has no stsd box": lambda trak: trak.remove("stsd"),
    "has no hdlr box": lambda trak: trak.remove("hdlr"),
    "has no stco box": lambda trak: trak.remove("stco"),
    "has a timescale of zero": lambda trak: trak.one("mdhd").set_number(12, 0),
    "is too short for its 9999 entries": lambda trak: trak.one("stts").set_number(4, 9999),
    "is out of order": lambda trak: trak.one("stsc").set_number(8, 0),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_broken_sound_is_named_and_left_out_and_a_broken_picture_refused(workshop, tmp_path, fault):
    for number, name in enumerate(["picture.mp4", "sound.mp4"]):
        root = parse(workshop.clear().read_bytes())
        FAULTS[fault](root.all("trak")[number])
        (tmp_path / name).write_bytes(bytes(root))
    played = play(tmp_path / "sound.mp4")
    assert (played.digests, played.chunks) == (frame_digests(workshop.clear()), [])
    (notice,) = played.news
    assert "track is left out" in notice
    assert notice.endswith(fault)
    with pytest.raises(InputError, match=fault):
        play(tmp_path / "picture.mp4")


def test_broken_sound_in_a_shared_fragment_costs_no_picture(workshop, tmp_path):
    flags = "frag_keyframe+delay_moov+default_base_moof"
    ffmpeg(f"-i {workshop.clear()} -c copy -movflags {flags} c.mp4", tmp_path)
    root = parse((tmp_path / "c.mp4").read_bytes())
    root.all("moof")[2].all("trun")[1].set_number(4, 9999)
    (tmp_path / "c.mp4").write_bytes(bytes(root))
    played = play(tmp_path / "c.mp4")
    assert played.digests == frame_digests(workshop.clear())
    assert ["a damaged fragment is skipped" in line for line in played.news] == [True]


@pytest.mark.parametrize("timed", [True, False])
def test_a_seek_without_an_index_reads_few_of_the_fragments(workshop, tmp_path, monkeypatch, timed):
    flags = "frag_every_frame+empty_moov+default_base_moof+skip_trailer"
    ffmpeg(f"-i {workshop.clear()} -an -g 12 -bf 0 c.mp4", tmp_path)
    ffmpeg(f"-stream_loop 39 -i c.mp4 -c copy -movflags {flags} long.mp4", tmp_path)
    if not timed:
        content = (tmp_path / "long.mp4").read_bytes()
        (tmp_path / "long.mp4").write_bytes(content.replace(b"tfdt", b"free"))
    frames = frame_digests(tmp_path / "c.mp4") * 40
    read, reads = LocalFile.read, []
    monkeypatch.setattr(LocalFile, "read", lambda *given: reads.append(1) or read(*given))
    with opened(tmp_path / "long.mp4") as source:
        assert source.info.duration == pytest.approx(len(frames) / RATE, abs=0.01)
        assert len(reads) < 600 or not timed
        for number in 3700, 1001, 3839, 17, 2500:
            reads.clear()
            assert digest(first_frame(source, number / RATE)) == frames[number]
            assert len(reads) < 1000  # of 11,520 for a walk through all
