"""What commands print: news on standard error, results on standard output."""

import json
import sys
from collections.abc import Mapping
from contextlib import suppress


def printable(text: str) -> str:
    """Text from a file or a server must not break the line or steer the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def say(line: str) -> None:
    with suppress(OSError):  # nobody reading the news is no reason to stop
        if sys.stderr:
            print(f"pplay: {printable(line)}", file=sys.stderr, flush=True)


def print_json(document: Mapping[str, object]) -> None:
    print(json.dumps(document, indent=2))
