"""`pplay encrypt`: make an encrypted test clip and its key file."""

import argparse
import os
import shlex
from pathlib import Path

from player.cli.console import print_result, say
from player.drm.key_formats import KEY_SIZE, KeySyntaxError, parse_key
from player.errors import UsageError, printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=Path, metavar="IN", help="a clear video file")
    parser.add_argument(
        "output",
        type=Path,
        metavar="OUT",
        help="the MP4 to write; for clip.mp4, the key is added to clip.keys",
    )
    parser.add_argument(
        "--key",
        metavar="KID:KEY",
        help="the key ID and key, in hex, or a bare KEY (default: random)",
    )


def run(arguments: argparse.Namespace) -> int:
    from player.author.encrypted_clip import encrypt_clip

    key_id, key = _chosen_key(arguments.key)
    key_file = encrypt_clip(arguments.source, arguments.output, key_id, key, say)
    command = ["pplay", "play", _as_word(arguments.output), "--key-file", _as_word(key_file)]
    print_result(printable(f"Wrote {arguments.output} and {key_file}. Play it with:"))
    print_result(printable(f"  {shlex.join(command)}"))
    return 0


def _as_word(path: Path) -> str:
    return f"./{path}" if str(path).startswith("-") else str(path)


def _chosen_key(text: str | None) -> tuple[bytes, bytes]:
    if text is None:
        return os.urandom(KEY_SIZE), os.urandom(KEY_SIZE)
    try:
        entry = parse_key(text)
    except KeySyntaxError as error:
        raise UsageError(f"--key: {error}") from None
    return entry.key_id or os.urandom(KEY_SIZE), entry.key
