"""`pplay play`, the default command."""

import argparse
import os

from player.cli.flags.playback_flags import add_playback_arguments
from player.cli.main import COMMANDS
from player.cli.parser import could_be_sources
from player.cli.terminal import play_in_terminal, playback_options
from player.errors import UsageError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "pplay [play] SOURCE... [options]"
    parser.epilog = "Press ? in the window for the keys."
    # It is optional here because argparse gives the FILE of `--loop FILE` to --loop.
    parser.add_argument(
        "source", nargs="?", metavar="SOURCE", help="a file, manifest or URL; several play in turn"
    )
    parser.set_defaults(more_sources=[])
    add_playback_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    given = (arguments.source, *arguments.after_loop, *arguments.more_sources)
    sources = [word for word in given if word is not None]
    if not sources:
        raise UsageError("nothing to play; give a file or URL, or try `pplay demo`")
    if len(sources) > 1 and arguments.after_loop:
        if not could_be_sources(arguments.after_loop, sources):
            raise UsageError("--loop takes a count, inf or no; give one of those")
        place = {word.removeprefix("--loop="): n for n, word in enumerate(arguments.words)}
        sources.sort(key=place.__getitem__)
    arguments.later_sources = sources[1:]
    if sources[0] in COMMANDS and not os.path.exists(sources[0]):
        raise UsageError(f"{sources[0]}: no such file; put the command first, then its options")
    return play_in_terminal(sources[0], playback_options(sources[0], arguments), arguments)
