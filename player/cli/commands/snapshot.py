"""`pplay snapshot`."""

import argparse
from pathlib import Path

from player.cli.console import say
from player.cli.flags.playback_flags import add_picture_arguments, input_files, options_from
from player.errors import UsageError
from player.host.output_files import check_output
from player.playback.time.notation import format_time

_OTHER_FORMATS = (".avif", ".bmp", ".gif", ".jpeg", ".jpg", ".ppm", ".tif", ".tiff", ".webp")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "pplay snapshot SOURCE -o FILE.png --protection off [options]"
    parser.add_argument("source", metavar="SOURCE", help="a file, manifest or URL")
    parser.add_argument(
        "-o", "--output", required=True, type=Path, metavar="FILE.png", help="the PNG to write"
    )
    # So that a playback command line still works here.
    parser.add_argument(
        "--headless",
        "--no-osd",
        "--no-audio",
        action="store_true",
        help="accepted, and always so for a snapshot",
    )
    add_picture_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.output.suffix.lower() in _OTHER_FORMATS:
        raise UsageError(f"{arguments.output}: a snapshot is always a PNG; end the name in .png")
    options = options_from(arguments)
    check_output(arguments.output, input_files(arguments.source, arguments, options))

    from player.playback.single_frame import take_snapshot

    (width, height), time, level, who = take_snapshot(
        arguments.source, options, arguments.output, say
    )
    wrote = f"wrote {arguments.output}, {width}x{height}, at {format_time(time)}"
    say(f"protection {level}: {wrote}{f', marked as session {who.session}' if who.mark else ''}")
    return 0
