"""What each key status does to pixels, audio and captions, at the exact frame."""

import uuid
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

import player
from player.playback.audio.buffer import AudioBuffer
from tests.support.clips import ffmpeg, packager
from tests.support.command import pplay
from tests.support.display import wait_for
from tests.support.file_server import file_server
from tests.support.locked_captions import KEY_ID as CAPTION_ID
from tests.support.locked_captions import locked_captions
from tests.support.packaged import KEY_PAIRS, package

RATE, FRAMES = 10, 20
IDS = {"HD": "1a" * 16, "SD": "2b" * 16, "AUDIO": "3c" * 16}
KEYS = [f"{key_id}:{key_id[::-1]}" for key_id in IDS.values()]
HEIGHTS = {"HD": 960, "SD": 240}

each_mode = pytest.mark.parametrize("mode", [{}, {"isolate": True}], ids=["direct", "isolated"])


@pytest.fixture
def folder(workshop):
    """Each frame's brightness gives its number. The HD rendition has stripes one row high."""

    def make(folder):
        for name, height in HEIGHTS.items():
            luma = f"60+6*N+{20 * (name == 'HD')}*(2*mod(Y,2)-1)"
            picture = (
                f"nullsrc=s={height // 2}x{height}:r={RATE}:d=2,geq=lum='{luma}':cb=128:cr=128"
            )
            coding = f"-pix_fmt yuv420p -c:v libx264 -preset ultrafast -qp 4 -g {RATE}"
            ffmpeg(
                f'-f lavfi -i "{picture}" -f lavfi -i sine=d=2 {coding} -c:a aac {name}.mp4', folder
            )
        inputs = {"HD": "HD.mp4,stream=video", "SD": "SD.mp4,stream=video"}
        inputs["AUDIO"] = "SD.mp4,stream=audio"
        streams = " ".join(
            f"in={source},init_segment={name}-0.mp4,segment_template={name}$Number$.m4s,"
            f"drm_label={name}"
            for name, source in inputs.items()
        )
        keys = ",".join(f"label={name}:key_id={i}:key={i[::-1]}" for name, i in IDS.items())
        packager(
            f"{streams} --enable_raw_key_encryption --keys {keys} --clear_lead 0 "
            "--protection_scheme cbcs --segment_duration 1 --generate_static_live_mpd "
            "--mpd_output m.mpd --hls_master_playlist_output m.m3u8",
            folder,
        )
        parts = [folder / name for name in ("HD-0.mp4", "HD1.m4s", "HD2.m4s")]
        (folder / "one.mp4").write_bytes(b"".join(part.read_bytes() for part in parts))

    return workshop.once("licensed", make)


def policy_file(tmp_path, *events, head=""):
    tables = (
        f'[[event]]\nat = {at}\nstatus = "{status}"\n'
        + (f'key_id = "{IDS.get(key, key)}"\n' if key else "")
        for at, status, key in events
    )
    (tmp_path / "p.toml").write_text(head + "\n" + "".join(tables))
    return tmp_path / "p.toml"


def looks(pixels):
    """`sharp` or `smooth` with the frame's number; or, with no video, `card` or `black`."""
    corner = pixels[8:40, 8:40, 1].astype(float)
    if not corner.any():
        return "card" if pixels.any() else "black"
    number = round((corner.mean() * 219 / 255 + 16 - 60) / 6)
    return "sharp" if np.abs(np.diff(corner, axis=0)).mean() > 30 else "smooth", number


def options(**fields):
    usual = {"headless": True, "untimed": True, "osd": False, "protection": "off", "keys": KEYS}
    return player.Options(**usual | {"size": (480, 960)} | fields)


def watch(source, script=lambda playing, number: None, **fields):
    seen = SimpleNamespace(looks=[], heights=[], events=[], notices=[])

    def on_frame(playing):
        seen.looks.append(looks(playing.snapshot()))
        seen.heights.append(playing.frame.size[1])
        script(playing, round(playing.frame.time * RATE))

    callbacks = {
        "on_frame": on_frame,
        "on_event": seen.events.append,
        "notify": seen.notices.append,
    }
    with player.Player(source, options(**fields), **callbacks) as playing:
        seen.report, seen.tracks = playing.run(), playing.tracks
    return seen


def expected(first, last, during):
    """Sharp frames, except from `first` up to `last`."""
    return [
        ("sharp", n) if not first <= n < last else during if during == "card" else (during, n)
        for n in range(FRAMES)
    ]


# Each status holds for two frames. The columns are the first of them, the status, the key, how the
# frames look, and whether the audio is muted.
STORY = [
    (1, "expired", None, "card", True),
    (4, "released", "HD", "card", False),
    (7, "output-restricted", None, "card", True),
    (10, "output-downscaled", None, "smooth", False),
    (13, "released", "AUDIO", "sharp", True),
    (16, "expired", "SD", "sharp", False),
]


@pytest.fixture
def story(tmp_path):
    """Each status begins exactly on a frame, and is renewed between two frames."""
    changes = [(n / RATE, status, key) for n, status, key, *_ in STORY]
    return policy_file(tmp_path, *changes, *(((n + 1.5) / RATE, "usable", None) for n, *_ in STORY))


@each_mode
def test_each_status_holds_from_its_frame_until_the_renewal(folder, story, mode):
    seen, wanted = watch(folder / "m.mpd", policy=story, **mode), expected(0, 0, None)
    for first, _, _, during, _ in STORY:
        wanted[first : first + 2] = expected(0, FRAMES, during)[first : first + 2]
    assert seen.looks == wanted
    assert seen.report["policy"] == {"frames_withheld": 6, "frames_downscaled": 2}
    changes = [(e.time, *e.details.values()) for e in seen.events if e.kind == "key-status"]
    for name, key_id in IDS.items():
        own = [
            (round(at * RATE), status) for at, i, status in changes if i == str(uuid.UUID(key_id))
        ]
        told = [(n, status) for n, status, key, *_ in STORY if key in (name, None)]
        assert own == [pair for n, status in told for pair in ((n, status), (n + 2, "usable"))]
    assert sum(" is usable" in line for line in seen.notices) == len(STORY)


@each_mode
@pytest.mark.parametrize("manifest", ["m.mpd", "m.m3u8"])
def test_another_rendition_takes_over_at_the_exact_frame(folder, tmp_path, mode, manifest):
    policy = policy_file(tmp_path, (0.7, "output-restricted", "HD"), (1.35, "usable", "HD"))
    locks = {}

    def script(playing, number):
        locks[number] = [track.locked for track in playing.tracks if track.type == "video"]

    seen = watch(folder / manifest, script, policy=policy, **mode)
    assert seen.looks == expected(7, 14, "smooth")
    assert seen.heights == [960] * 7 + [240] * 7 + [960] * 6
    assert sum("(240p) takes over" in line for line in seen.notices) == 1
    assert (locks[7], locks[14]) == (["its key is output-restricted", None], [None, None])


@each_mode
def test_queued_frames_obey_a_status_that_is_set_by_hand(folder, mode):
    effects = {"released": "card", "output-restricted": "smooth", "output-downscaled": "smooth"}
    with player.Player(folder / "m.mpd", options(**mode)) as playing:
        for first, (status, during) in zip((0, 2, 4), effects.items(), strict=True):
            assert looks(playing.snapshot()) == ("sharp", first)
            playing.set_key_status(status, IDS["HD"])
            for number in first, first + 1:
                assert looks(playing.snapshot()) == expected(0, FRAMES, during)[number]
                playing.step()
            playing.set_key_status("usable")


@each_mode
def test_audio_is_silent_for_exactly_that_time(folder, story, monkeypatch, mode):
    silenced, kept, read = set(), set(), AudioBuffer.read

    def compare(buffer, start, count, muted):
        given, decoded = read(buffer, start, count, muted)[:, 0], read(buffer, start, count)[:, 0]
        silenced.update(start + np.flatnonzero(given != decoded))
        kept.update(start + np.flatnonzero(given))
        return given[:, None].repeat(2, 1)

    monkeypatch.setattr(AudioBuffer, "read", compare)
    player.play(folder / "m.mpd", options(policy=story, untimed=False, size=(48, 96), **mode))
    muted = [range(4800 * n, 4800 * n + 7200) for n, *_, is_muted in STORY if is_muted]
    forbidden = {sample for span in muted for sample in span}
    assert kept.isdisjoint(forbidden) and silenced <= forbidden
    assert len(kept) > 50_000 and len(silenced) > 0.8 * len(forbidden)


@each_mode
@pytest.mark.parametrize("entry", ["m.mpd", "whole.mp4"])
def test_captions_under_a_dead_key_are_hidden_and_the_video_is_not(workshop, tmp_path, mode, entry):
    source = locked_captions(workshop) / entry
    fields = {"keys": [":".join(pair) for pair in KEY_PAIRS.items()], "size": (256, 192), **mode}

    def pictures(**more):
        with player.Player(source, options(**fields, **more)) as playing:
            return [playing.seek(time) or playing.snapshot() for time in (2.45, 2.5)]

    policy = policy_file(tmp_path, (2.5, "expired", CAPTION_ID))
    (before, after), shown, bare = pictures(policy=policy), pictures(), pictures(sid="no")
    assert np.array_equal(before, shown[0]) and np.array_equal(after, bare[1])
    assert not np.array_equal(shown[1], bare[1])


@each_mode
def test_max_height_locks_taller_renditions_and_downscales_a_lone_one(folder, tmp_path, mode):
    policy = policy_file(tmp_path, head="max_height = { off = 480, emulated = 1 }")
    seen = watch(
        folder / "m.mpd", lambda p, _: p.set_rendition("960p"), policy=policy, frames=12, **mode
    )
    assert (seen.looks, seen.heights) == (expected(0, FRAMES, "smooth")[:12], [240] * 12)
    assert seen.tracks[0].locked == "level off allows 480p at most"
    alone = watch(folder / "one.mp4", policy=policy, frames=2, **mode)
    assert (alone.looks, alone.heights) == ([("smooth", 0), ("smooth", 1)], [960] * 2)
    other_level = policy_file(tmp_path, head="max_height = { emulated = 480 }")
    assert watch(folder / "one.mp4", policy=other_level, frames=1, **mode).looks == [("sharp", 0)]


def test_the_protected_path_takes_every_status_under_validation(folder, tmp_path):
    story = [(0.2, "output-downscaled", None), (0.4, "output-restricted", "HD")]
    policy = policy_file(tmp_path, *story, (0.6, "expired", None), (0.8, "usable", None))
    fields = {"protection": "emulated", "validation": "above", "forensic_mark": True}
    report = player.play(folder / "m.mpd", options(policy=policy, frames=10, **fields))
    assert report["policy"] == {"frames_withheld": 2, "frames_downscaled": 2}
    assert (report["validation_errors"], report["expired"]) == (0, False)


@pytest.mark.parametrize(("start", "look"), [(0.45, ("smooth", 4)), (1.25, "card")])
def test_the_snapshot_command_gets_the_same_answer(folder, tmp_path, start, look):
    policy = policy_file(tmp_path, (0.42, "output-restricted", "HD"), (1.25, "expired", None))
    flags = [f"--policy={policy}", f"--start={start}", "--protection=off", "--geometry=480x960"]
    keys = [f"--key={key}" for key in KEYS]
    done = pplay("snapshot", folder / "m.mpd", "-o", tmp_path / "s.png", *flags, *keys)
    assert done.returncode == 0, done.stderr
    assert looks(np.asarray(Image.open(tmp_path / "s.png"))) == look


def test_expires_blanks_the_picture_until_it_is_renewed(folder):
    seen = watch(
        folder / "one.mp4",
        lambda playing, number: number == 1 and playing.set_key_status("usable"),
        expires=0,
        frames=3,
    )
    assert seen.report["expired"] and seen.report["policy"]["frames_withheld"] == 2
    assert [e.details["status"] for e in seen.events if e.kind == "key-status"] == [
        "expired",
        "usable",
    ]
    assert "the licence has expired; the picture is blanked" in seen.notices


def test_a_key_that_the_source_does_not_declare_is_named(folder, tmp_path):
    seen = watch(
        folder / "one.mp4", policy=policy_file(tmp_path, (0, "expired", "ff" * 16)), frames=1
    )
    assert seen.looks == [("sharp", 0)] and "does not declare" in seen.notices[0]


def test_a_rendition_whose_key_is_missing_does_not_take_over(folder, tmp_path):
    policy = policy_file(tmp_path, (0.1, "output-restricted", "HD"))
    seen = watch(folder / "m.mpd", policy=policy, keys=[KEYS[0], KEYS[2]], frames=2)
    assert seen.looks == [("sharp", 0), "card"]


@pytest.mark.parametrize(
    ("kind", "clear_lead"),
    [("hls-muxed-aes-128", False), ("dash-time-rotation", True)],
)
def test_every_key_means_all_that_is_encrypted_and_no_more(
    workshop, tmp_path, heard, kind, clear_lead
):
    keys = [] if "aes" in kind else [":".join(pair) for pair in KEY_PAIRS.items()]
    chosen = options(
        keys=keys, policy=policy_file(tmp_path, (0, "expired", None)), untimed=False, size=None
    )
    with player.Player(package(workshop, kind), chosen) as playing:
        for time, is_clear in (0.1, clear_lead), (3.5, False):
            playing.seek(time)
            assert playing.snapshot()[0].any() == is_clear
            nearest = wait_for(
                lambda at=time: next((c for c in heard if abs(c.time - at) < 0.1), None), "audio"
            )
            assert (nearest.provenance.scheme is None) == is_clear


def test_adaptive_playback_over_http_stays_off_a_restricted_rendition(folder, tmp_path):
    policy = policy_file(tmp_path, (0, "output-restricted", "HD"))
    with file_server(folder) as server:
        seen = watch(f"{server.url}/m.m3u8", policy=policy, rendition="auto", size=(120, 240))
    assert seen.looks == expected(0, FRAMES, "smooth")
