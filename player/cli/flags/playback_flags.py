"""The flags that `play`, `demo` and `snapshot` share, and their translation into `Options`."""

import argparse
import dataclasses
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from player.cli.console import say
from player.cli.flags.gpu_flags import add_gpu_arguments
from player.cli.flags.key_flags import add_key_arguments
from player.cli.flags.network_flags import add_network_arguments
from player.cli.flags.track_flags import add_track_arguments
from player.errors import UsageError
from player.gpu.settings import VIDEO_PATHS
from player.playback.options import Options
from player.playback.time.notation import parse_seconds
from player.ui.overlays.kinds import Overlay, PngOverlay, watermark

_T = TypeVar("_T")
_GEOMETRY = re.compile(r"([0-9]{1,9})[xX]([0-9]{1,9})(?:\+(-?[0-9]{1,5})\+(-?[0-9]{1,5}))?")
_LOOP_WORDS = {"inf": math.inf, "yes": math.inf, "no": 0}


def add_picture_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that decide how one frame looks."""
    # argparse would take the time in `--start -1:30` for an option.
    parser._negative_number_matcher = re.compile(r"-[0-9.][0-9:.]*$")
    add_key_arguments(parser)
    add_network_arguments(parser)
    add_track_arguments(parser)
    add_gpu_arguments(parser)

    add = parser.add_argument_group("picture").add_argument
    add("--start", metavar="TIME", help="[[hh:]mm:]ss[.ms], -TIME from the end, or 25%%")
    add("--geometry", type=_geometry, metavar="WxH[+X+Y]", help="size in pixels, and place")
    add("--video-path", choices=VIDEO_PATHS, help="ycbcr samples NV12 or P010, as decoders give")
    add(
        "--isolate",
        action=argparse.BooleanOptionalAction,
        help="keep keys and clear frames in a second, sandboxed process",
    )
    for name in ("brightness", "contrast", "saturation", "gamma"):
        add(f"--{name}", type=_number, metavar="N", help="from -100 to 100")

    add = parser.add_argument_group("captions and overlays").add_argument
    add(
        "--sub-file",
        dest="sub_files",
        action="append",
        metavar="FILE",
        help="SRT, WebVTT, ASS, TTML or SCC captions; repeatable",
    )
    add("--sub-delay", type=_seconds, metavar="SECONDS", help="show captions later")
    add("--sub-scale", type=_number, metavar="X", help="the captions' size (default: 1)")
    add("--sub-codepage", metavar="NAME", help="the encoding of caption files not in Unicode")
    add("--watermark", metavar="TEXT", help="drifting text; may hold {time}, {kid}, {session}")
    add(
        "--overlay",
        dest="overlay_files",
        action="append",
        default=[],
        type=Path,
        metavar="FILE.toml",
        help="a list of text and PNG overlays; repeatable",
    )
    add("--policy", type=Path, metavar="FILE.toml", help="a licence policy: key statuses over time")
    add("--session", metavar="ID", help="the 8 hex digits of {session} (default: random)")
    add("--forensic-mark", action="store_true", help="hide the session ID in every frame")
    add("--mark-secret", type=Path, metavar="FILE", help="seeds the forensic mark's pattern")


def add_playback_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("playback").add_argument
    add("--end", metavar="TIME", help="stop at this time, written as for --start")
    add("--frames", type=_count, metavar="N", help="stop after presenting N frames")
    add("--pause", action="store_true", help="start paused")
    add("--loop", nargs="?", action=_Loop, metavar="N", help="repeat N more times, or for ever")
    add("--keep-open", action="store_true", help="stay open at the end, and after an error")
    add("--speed", type=_number, metavar="X", help="from 0.01 to 100; sound keeps its pitch")
    add("--untimed", action="store_true", help="every frame, at once: no vsync and no sound")
    add("--live-delay", type=_seconds, metavar="SECONDS", help="how far behind the live edge")
    add("--expires", type=_seconds, metavar="TIME", help="blank the picture after this long")
    add("--report", type=Path, metavar="FILE.json", help="write frame counts and timings")
    add("--timeline", type=Path, metavar="FILE.json", help="write every event, for Perfetto")

    add = parser.add_argument_group("sound").add_argument
    add("--volume", type=_number, metavar="N", help="from 0 to 130 (default: 100)")
    add("--mute", action="store_true", help="start muted")
    add("--no-audio", dest="audio", action="store_false", help="neither decode nor play sound")

    add = parser.add_argument_group("output").add_argument
    add("--record", type=Path, metavar="FILE.mp4", help="record the output; needs --protection off")
    add("--headless", action="store_true", help="draw to an offscreen target, with no window")
    add("--display", action="store_true", help="present straight to a monitor (VK_KHR_display)")
    add("--fs", "--fullscreen", dest="fullscreen", action="store_true", help="start fullscreen")
    add("--no-osd", dest="osd", action="store_false", help="hide the controls and the badge")
    parser.set_defaults(after_loop=[], later_sources=[])

    add_picture_arguments(parser)


def options_from(arguments: argparse.Namespace) -> Options:
    # Nothing here multiplies matrices, and each idle BLAS thread costs memory and start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    overlays: list[Overlay] = []
    for path in arguments.overlay_files:
        from player.ui.overlays.overlay_file import load_overlays

        overlays += load_overlays(path, say)
    if arguments.watermark is not None:
        overlays.append(watermark(arguments.watermark))
    given = dict(vars(arguments))
    given["overlays"] = overlays
    given["size"], given["window_position"] = arguments.geometry or (None, None)
    return options_among(given)


def options_among(given: Mapping[str, Any]) -> Options:
    names = (field.name for field in dataclasses.fields(Options))
    return Options(**{name: given[name] for name in names if given.get(name) is not None})


def input_files(
    location: str, arguments: argparse.Namespace, options: Options
) -> Iterator[str | Path]:
    """List the files that a run reads, which no output may replace."""
    from player.captions.formats.detect import files_beside
    from player.source.net.network import secret_files

    yield location
    yield from map(Path, (*secret_files(options), *arguments.overlay_files))
    yield from (Path(name) for name in (options.mark_secret, options.policy) if name)
    yield from map(Path, options.sub_files or files_beside(Path(location)))
    yield from (each.path for each in options.overlays if isinstance(each, PngOverlay))
    # Only playing tells which files a manifest names, so any beside it but JSON may be an input.
    is_manifest = location.lower().endswith((".mpd", ".m3u8")) and os.path.isfile(location)
    for report in (getattr(arguments, name, None) for name in ("report", "timeline", "record")):
        if is_manifest and report and report.is_file() and report.suffix.lower() != ".json":
            folder = Path(location).resolve().parent
            yield from [report] if folder in report.resolve().parents else []


class _Loop(argparse.Action):
    """`--loop 3` takes a count, but in `--loop FILE` the next word is the source."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: object,
        option_string: str | None = None,
    ) -> None:
        word = "inf" if values is None else str(values)
        if re.fullmatch(r"-?[0-9]{1,18}", word):
            namespace.loop = int(word)
        else:
            namespace.loop = _LOOP_WORDS.get(word, math.inf)
            if word not in _LOOP_WORDS:
                namespace.after_loop = [*namespace.after_loop, word]


def _converter(convert: Callable[[str], _T], remedy: str) -> Callable[[str], _T]:
    def checked(text: str) -> _T:
        try:
            return convert(text)
        except (ValueError, UsageError):
            raise argparse.ArgumentTypeError(f"{text!r} is not {remedy}") from None

    return checked


def _parse_geometry(text: str) -> tuple[tuple[int, int], tuple[int, int] | None]:
    if not (match := _GEOMETRY.fullmatch(text)):
        raise ValueError(text)
    width, height, x, y = match.groups()
    return (int(width), int(height)), (int(x), int(y)) if x else None


_number = _converter(float, "a number")
_count = _converter(int, "a whole number")
_seconds = _converter(parse_seconds, "a time such as 90, 1:30 or 0:01:30.5")
_geometry = _converter(_parse_geometry, "a size such as 1280x720 or 1280x720+100+50")
