from pathlib import Path
from uuid import UUID

import av

import player
from player.drm.key_formats import parse_key_file

DEMO = Path(__file__).resolve().parents[1] / "media" / "demo"


def test_the_demo_is_small_and_encrypted_throughout():
    assert (DEMO / "demo.mp4").stat().st_size < 1_000_000
    assert sum(path.stat().st_size for path in DEMO.iterdir()) < 1_300_000
    with av.open(str(DEMO / "demo.mp4")) as clip:
        assert [stream.type for stream in clip.streams] == ["video", "audio"]
        assert all(packet.has_sidedata("encryption_info") for packet in clip.demux() if packet.size)


def test_its_key_opens_a_tagged_picture():
    [entry] = parse_key_file((DEMO / "demo.keys").read_text())
    with av.open(str(DEMO / "demo.mp4"), options={"decryption_key": entry.key.hex()}) as clip:
        frame = next(clip.decode(video=0))
    assert (frame.width, frame.height, frame.is_corrupt) == (1280, 720, False)
    assert frame.colorspace == frame.color_primaries == frame.color_trc == 1  # BT.709


def test_probe_lists_the_key_of_the_rendition_that_is_not_selected_too():
    names = "demo.keys", "demo-sd.keys"
    hd, sd = (str(UUID((DEMO / name).read_text()[:32])) for name in names)
    found = player.probe(DEMO / "demo.mpd", player.Options(rendition="sd"))
    assert (found["key_ids"], found["declared_key_ids"]) == ([sd], [hd, sd])
