"""Every kind of stream that the player promises to play, and the recipe for each."""

from typing import NamedTuple

from player.source.secure.keys import Keys
from tests.support.clips import AUDIO_ID, AUDIO_KEY, VIDEO_ID, VIDEO_KEY, ffmpeg, packager


def rotated(digits, places):
    return digits[2 * places :] + digits[: 2 * places]


# Shaka Packager derives each period's key and ID by rotating the first by one more byte.
KEY_PAIRS = {rotated(VIDEO_ID, n): rotated(VIDEO_KEY, n) for n in range(6)}
KEY_PAIRS |= {rotated(AUDIO_ID, n): rotated(AUDIO_KEY, n) for n in range(6)}


def keys(pairs=KEY_PAIRS, fallback=None):
    held = {bytes.fromhex(key_id): bytes.fromhex(key) for key_id, key in pairs.items()}
    return Keys(held, fallback and bytes.fromhex(fallback))


class Recipe(NamedTuple):
    tool: object
    arguments: str
    entry: str
    video: str = "h264"
    audio: str = "aac"
    has_audio: bool = True


_TWO_KEYS = (
    f"--enable_raw_key_encryption --keys label=SD:key_id={VIDEO_ID}:key={VIDEO_KEY},"
    f"label=AUDIO:key_id={AUDIO_ID}:key={AUDIO_KEY}"
)
ONE_KEY = f"--enable_raw_key_encryption --keys key_id={VIDEO_ID}:key={VIDEO_KEY}"
FFMPEG_KEY = (
    "-fflags +bitexact -encryption_scheme cenc-aes-ctr "
    f"-encryption_key {VIDEO_KEY} -encryption_kid {VIDEO_ID}"
)
_MPD = "--generate_static_live_mpd --mpd_output m.mpd"
_M3U8 = "--hls_master_playlist_output m.m3u8 --hls_key_uri key.bin"


def _shaka(video_output, audio_output, options, entry, lead=0, **codecs):
    streams = f"in=SOURCE,stream=video,{video_output}"
    if audio_output:
        # From MP4 to WebM, Shaka Packager swaps the bytes of Opus's pre-skip.
        sound = "sound.webm" if ".webm" in audio_output else "SOURCE"
        streams += f" in={sound},stream=audio,{audio_output}"
    if "--iv" not in options:  # a random one would make each run a different test
        options += f" --iv {'1f' * (16 if 'cbc' in options or 'aes128' in options else 8)}"
    arguments = f"{streams} {options} --segment_duration 1 --clear_lead {lead}"
    return Recipe(packager, arguments, entry, has_audio=bool(audio_output), **codecs)


def _file(options, suffix="mp4", **more):
    return _shaka(f"output=v.{suffix}", "", f"{_TWO_KEYS} {options}", f"v.{suffix}", **more)


def _dash(options, suffix="mp4", template=None, **more):
    outputs = [
        f"init_segment={name}.{suffix},segment_template={name}{template}.{suffix}"
        if template
        else f"output={name}.{suffix}"
        for name in "va"
    ]
    manifest = _MPD if template else "--mpd_output m.mpd"
    return _shaka(*outputs, f"{_TWO_KEYS} {manifest} {options}", "m.mpd", **more)


def _hls(scheme, video_output, audio_output, **more):
    options = f"{ONE_KEY} {_M3U8} --protection_scheme {scheme}"
    return _shaka(video_output, audio_output, options, "m.m3u8", **more)


def _hls_ts(scheme, audio_suffix, **more):
    outputs = ("segment_template=v$Number$.ts", f"segment_template=a$Number$.{audio_suffix}")
    return _hls(scheme, *outputs, **more)


def _remux(options, entry, **codecs):
    return Recipe(ffmpeg, f"-i SOURCE -c copy {options} {entry}", entry, **codecs)


_FMP4 = [f"init_segment={name}.mp4,segment_template={name}$Number$.m4s" for name in "va"]
_HLS_MUXER = "-hls_time 1 -hls_playlist_type vod"

KINDS = {
    "cenc": _file(""),
    "cenc-16-byte-iv-that-wraps": _file("--iv 0123456789abcdeffffffffffffffff0"),
    "cbcs-5-5": _file("--protection_scheme cbcs --crypt_byte_block 5 --skip_byte_block 5"),
    "cbcs-clear-lead": _file("--protection_scheme cbcs", lead=2),
    "cens-3-2": _file("--protection_scheme cens --crypt_byte_block 3 --skip_byte_block 2"),
    "key-rotation": _file("--crypto_period_duration 1"),
    "hevc": _file("", video="hevc"),
    "av1-cbcs": _file("--protection_scheme cbcs", video="av1"),
    "vp9-in-mp4": _file("", video="vp9", audio="opus"),
    "webm": _file("", "webm", video="vp9", audio="opus", lead=1),
    "webm-whole-frames": _file("--novp9_subsample_encryption", "webm", video="vp9", audio="opus"),
    "progressive": _remux(FFMPEG_KEY, "p.mp4"),
    "progressive-hevc": _remux(f"{FFMPEG_KEY} -movflags faststart", "p.mp4", video="hevc"),
    "progressive-ac3-left-clear": _remux(FFMPEG_KEY, "p.mp4", audio="ac3"),
    "fragmented-cenc": _remux(f"{FFMPEG_KEY} -movflags frag_keyframe+delay_moov", "f.mp4"),
    "fragmented": _remux("-movflags frag_keyframe+delay_moov", "f.mp4"),
    "fragments-after-moov": _remux("-frag_duration 700000", "f.mp4"),
    "smooth-streaming": _remux("-f ismv", "f.ismv"),
    "matroska": _remux("", "c.mkv"),
    "mpeg-ts": _remux("", "c.ts"),
    "mpeg-ts-hevc": _remux("", "c.ts", video="hevc"),
    "dash-base-cens": _dash("--protection_scheme cens"),
    "dash-base-webm": _dash("", "webm", video="vp9", audio="opus"),
    "dash-list-cbc1": _dash("--protection_scheme cbc1 --dash_force_segment_list", audio="ac3"),
    "dash-number-cbcs": _dash("--protection_scheme cbcs", template="$Number%03d$", video="hevc"),
    "dash-time-rotation": _dash("--crypto_period_duration 1", template="$Time$", lead=1),
    "dash-number-webm": _dash("", "webm", template="$Number$", video="vp9", audio="opus"),
    "dash-av1-opus": _dash("", video="av1", audio="opus"),
    "dash-duration": _remux("-f dash -seg_duration 1.5 -use_timeline 0", "m.mpd"),
    "hls-aes-128": _hls_ts("aes128", "ts"),
    "hls-sample-aes": _hls_ts("cbcs", "ts"),
    "hls-sample-aes-packed-aac": _hls_ts("cbcs", "aac", lead=1),
    "hls-sample-aes-ac3": _hls_ts("cbcs", "ts", audio="ac3"),
    "hls-sample-aes-packed-eac3": _hls_ts("cbcs", "ec3", audio="eac3"),
    "hls-cbcs": _hls("cbcs", *_FMP4),
    "hls-ctr-byte-ranges": _hls("cenc", "output=v.mp4", "output=a.mp4"),
    "hls-muxed-aes-128": _remux(f"{_HLS_MUXER} -hls_key_info_file key.info", "m.m3u8"),
    "hls-muxed-fmp4": _remux(f"{_HLS_MUXER} -hls_segment_type fmp4", "m.m3u8"),
    "hls-muxed-byte-ranges": _remux(f"{_HLS_MUXER} -hls_flags single_file", "m.m3u8"),
}


def source_of(workshop, kind):
    return workshop.clear(KINDS[kind].video, KINDS[kind].audio)


def package(workshop, kind):
    """The file or manifest to open."""
    recipe = KINDS[kind]

    def make(folder):
        (folder / "key.bin").write_bytes(bytes.fromhex(VIDEO_KEY))
        (folder / "key.info").write_text("key.bin\nkey.bin\n")
        source = source_of(workshop, kind)
        if "sound.webm" in recipe.arguments:
            ffmpeg(f"-i {source} -vn -c copy sound.webm", folder)
        recipe.tool(recipe.arguments.replace("SOURCE", str(source)), folder)

    return workshop.once(kind, make) / recipe.entry
