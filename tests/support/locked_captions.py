"""Clips whose captions are encrypted, under a key of their own."""

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from tests.support.clips import AUDIO_ID, AUDIO_KEY, ffmpeg, packager
from tests.support.mp4_editing import Node, parse, words
from tests.support.packaged import ONE_KEY

KEY_ID, KEY, IV = AUDIO_ID, bytes.fromhex(AUDIO_KEY), bytes(range(16))
CUES = {
    "First of two cues": "00:00.500 --> 00:01.000",
    "The other, later": "00:02.000 --> 00:04.000",
}


def locked(sample):
    size = len(sample) // 16 * 16
    cipher = Cipher(algorithms.AES(KEY), modes.CBC(IV))
    return cipher.encryptor().update(sample[:size]) + sample[size:]


def lock_file(path):
    """No packager at hand encrypts text. This is cbcs, with a constant IV and no pattern."""
    root = parse(path.read_bytes())
    for entry in root.all("wvtt") + root.all("tx3g"):
        tenc = Node("tenc", words(1 << 24, 0x100) + bytes.fromhex(KEY_ID) + b"\x10" + IV)
        scheme = Node("schm", words(0) + b"cbcs" + words(1 << 16)), Node("schi", bytes(tenc))
        sinf = Node("sinf", b"", [Node("frma", entry.type.encode()), *scheme])
        entry.type, entry.children = "enct", [sinf]
    for data in root.all("mdat"):
        if path.name.startswith("text"):
            data.payload = b"".join(locked(bytes(box)) for box in parse(data.payload).children)
        for sample in (len(cue).to_bytes(2) + cue.encode() for cue in CUES):
            data.payload = data.payload.replace(sample, locked(sample))
    path.write_bytes(bytes(root))


def _make(workshop, folder):
    cues = "".join(f"\n{times}\n{text}\n" for text, times in CUES.items())
    (folder / "c.vtt").write_text(f"WEBVTT\n{cues}")
    clear = workshop.clear()
    both = f"-i {clear} -i c.vtt -map 0:v -map 1 -c copy -c:s mov_text"
    ffmpeg(f"{both} whole.mp4", folder)
    ffmpeg(f"{both} -movflags delay_moov+default_base_moof+frag_custom muxed.mp4", folder)
    (folder / "muxed.m3u8").write_text("#EXTM3U\n#EXTINF:4,\nmuxed.mp4\n#EXT-X-ENDLIST\n")
    packager(
        f"in={clear},stream=video,init_segment=v.mp4,segment_template=v$Number$.m4s "
        "in=c.vtt,stream=text,init_segment=text.mp4,segment_template=text$Number$.m4s "
        "--generate_static_live_mpd --mpd_output m.mpd --segment_duration 1 "
        f"{ONE_KEY} --clear_lead 0 --crypto_period_duration 1",
        folder,
    )
    for path in [*folder.glob("text*"), folder / "whole.mp4", folder / "muxed.mp4"]:
        lock_file(path)


def locked_captions(workshop):
    """A folder with `m.mpd`, `whole.mp4` and `muxed.m3u8`."""
    return workshop.once("locked captions", lambda folder: _make(workshop, folder))
