"""The options that choose among a source's tracks, shared by every command that opens one."""

import argparse


def add_track_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("tracks").add_argument
    add(
        "--rendition",
        metavar="NAME",
        help="of a manifest: an ID, 720p, worst, best (default), or auto to follow the bandwidth",
    )
    add("--aid", type=_track, metavar="N|no", help="the sound track, from 1")
    add("--alang", metavar="LANG", help="the sound's language, or a list such as de,en")
    add("--sid", type=_track, metavar="N|no", help="the caption track to show, from 1")
    add("--slang", metavar="LANG", help="the captions' language, or a list")


def _track(text: str) -> int | str:
    try:
        return text if text in ("no", "auto") else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a track's number, no or auto") from None
