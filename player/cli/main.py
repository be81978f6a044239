"""Picks the command, and turns errors into one line and an exit code.

Each command is a module here with `add_arguments(parser)` and `run(arguments) -> int`.
Only the chosen one is imported, which keeps start-up short.
"""

import importlib
import os
import signal
import sys
from collections.abc import Sequence

from player.cli.console import say
from player.cli.parser import Parser, without_keys
from player.errors import PlayerError, UsageError

COMMANDS = {
    "play": "play a file, or a DASH or HLS manifest (the default command)",
    "demo": "play the bundled encrypted clip with captions and overlays",
    "probe": "show tracks, scheme and the key IDs needed",
    "snapshot": "write one composited frame as a PNG",
    "encrypt": "make an encrypted test clip and its key file",
    "doctor": "show what each device and surface offers, and what to do about it",
    "audit": "try to get protected pixels out, and show each attempt refused",
    "emulate": "run any Vulkan program on the emulation layer",
    "bench": "measure what protection costs",
}


def _overview() -> str:
    commands = "\n".join(f"  {name:<10}{summary}" for name, summary in COMMANDS.items())
    return (
        "usage: pplay SOURCE [--key KID:KEY] [options]\n"
        "       pplay COMMAND [options]\n\n"
        "A video player and compositor built on Vulkan protected memory.\n\n"
        f"commands:\n{commands}\n\n"
        "Start with `pplay demo`. `pplay COMMAND --help` lists a command's options."
    )


def _dispatch(words: list[str]) -> int:
    if not words:
        raise UsageError("nothing to play; give a file or URL, or try `pplay demo` or --help")
    if words[0] in ("-h", "--help"):
        print(_overview())
        return 0
    if words[0] == "--version":
        from importlib.metadata import version

        print("pplay", version("protected-player"))
        return 0
    name = words.pop(0) if words[0] in COMMANDS else "play"
    command = importlib.import_module(f"player.cli.{name}")
    parser = Parser(prog=f"pplay {name}", description=COMMANDS[name], allow_abbrev=False)
    command.add_arguments(parser)
    return int(command.run(parser.parse(words)))


def main(words: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if words is None else words
    try:
        exit_code = _dispatch(list(words))
        if sys.stdout:
            sys.stdout.flush()
    except PlayerError as error:
        say(without_keys(str(error), words))
        return error.exit_code
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:
        # Python would otherwise fail again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    return exit_code
