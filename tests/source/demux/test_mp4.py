"""MP4 layouts that the specifications allow and other packagers write."""

import pytest

from player.errors import InputError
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
