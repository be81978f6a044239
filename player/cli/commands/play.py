"""`pplay play`, the default command."""

import argparse
import os

from player.cli.flags.playback_flags import add_playback_arguments
from player.cli.main import COMMANDS
from player.cli.terminal import play_in_terminal, playback_options
from player.errors import UsageError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "pplay [play] SOURCE [options]"
    parser.epilog = "Press ? in the window for the keys."
    # Optional only because `--loop FILE` hands it over by another route.
    parser.add_argument("source", nargs="?", metavar="SOURCE", help="a file, manifest or URL")
    add_playback_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    sources = [word for word in (arguments.source, *arguments.after_loop) if word is not None]
    if not sources:
        raise UsageError("nothing to play; give a file or URL, or try `pplay demo`")
    if len(sources) > 1:
        raise UsageError("--loop takes a count, inf or no, and pplay takes one source; fix either")
    if sources[0] in COMMANDS and not os.path.exists(sources[0]):
        raise UsageError(f"{sources[0]}: no such file; put the command first, then its options")
    return play_in_terminal(sources[0], playback_options(sources[0], arguments), arguments)
