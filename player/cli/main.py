"""Picks the command, and turns errors into one line and an exit code.

Each command is a module in `commands/` with `add_arguments(parser)` and `run(arguments) -> int`.
Only the chosen one is imported, which keeps start-up short.
"""

import importlib
import os
import signal
import sys
from collections.abc import Sequence

from player.cli.console import print_result, say
from player.cli.parser import Parser, without_keys
from player.cli.signals import exiting_on_signals
from player.errors import PlayerError, UsageError
from player.host.memory_shortage import OUT_OF_MEMORY, is_out_of_memory

COMMANDS = {
    "play": "play a file, or a DASH or HLS manifest (the default command)",
    "demo": "play the bundled encrypted clip with captions and overlays",
    "probe": "show tracks, scheme and the key IDs needed",
    "check": "test that every track of a stream is signalled rightly, decrypts and decodes",
    "snapshot": "write one composited frame as a PNG",
    "trace": "name the session whose forensic mark a picture or video holds",
    "encrypt": "make an encrypted test clip and its key file",
    "doctor": "show what each device and surface offers, and what to do about it",
    "audit": "try to get protected pixels out, and show each attempt refused",
    "emulate": "run any Vulkan program on the emulation layer",
    "bench": "measure what protection costs",
}


def _overview() -> str:
    commands = "\n".join(f"  {name:<10}{summary}" for name, summary in COMMANDS.items())
    return (
        "usage: pplay SOURCE... [--key KID:KEY] [options]\n"
        "       pplay COMMAND [options]\n"
        "       pplay --version\n\n"
        "A video player and compositor built on Vulkan protected memory.\n\n"
        f"commands:\n{commands}\n\n"
        "Start with `pplay demo`. `pplay COMMAND --help` lists a command's options."
    )


def _refuse_misspelt_command(word: str) -> None:
    if word.isalpha() and word not in COMMANDS and not os.path.exists(word):
        from difflib import get_close_matches

        for close in get_close_matches(word, [*COMMANDS, "--help", "--version"], 1, cutoff=0.75):
            raise UsageError(f"{word}: no such file or command; did you mean `pplay {close}`?")


def _dispatch(words: list[str]) -> int:
    if not words:
        raise UsageError("nothing to play; give a file or URL, or try `pplay demo` or --help")
    if words[0] in ("-h", "--help"):
        print_result(_overview())
        return 0
    if words[0] in ("-V", "--version"):
        from player.host.built import version

        print_result(f"pplay {version()}")
        return 0
    _refuse_misspelt_command(words[0])
    name = words.pop(0) if words[0] in COMMANDS else "play"
    if name == "emulate":  # it passes signals on to the program that it runs
        return _run(name, words)
    with exiting_on_signals():
        return _run(name, words)


def _run(name: str, words: list[str]) -> int:
    command = importlib.import_module(f"player.cli.commands.{name}")
    parser = Parser(prog=f"pplay {name}", description=COMMANDS[name], allow_abbrev=False)
    command.add_arguments(parser)
    parser.set_defaults(words=words)  # for `without_keys`
    return int(command.run(parser.parse(words)))


def main(words: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if words is None else words
    try:
        return _dispatch(list(words))
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:
        return 128 + signal.SIGPIPE
    except Exception as error:
        if is_out_of_memory(error):
            say(OUT_OF_MEMORY)
            return PlayerError.exit_code
        if not isinstance(error, PlayerError):
            raise
        say(without_keys(str(error), words))
        return error.exit_code
