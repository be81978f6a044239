"""`pplay trace`: which session a leaked picture or recording came from."""

from __future__ import annotations

import argparse
import os
import sys
import time
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from player.cli.console import print_json, print_result, say, write_stderr
from player.forensic.identity import read_secret
from player.forensic.pattern import VERSION
from player.playback.time.notation import format_time

if TYPE_CHECKING:
    from player.forensic.leak import LeakFrame
    from player.forensic.tracer import TraceResult

NONE_FOUND = 9  # the exit code
_SHORT_SECONDS = 3  # of a recording, for which no progress is shown


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = f"The exit code is 0 if a session is named, and {NONE_FOUND} if none is."
    parser.add_argument("source", type=Path, metavar="FILE", help="a PNG, JPEG or video")
    parser.add_argument(
        "--mark-secret", type=Path, metavar="FILE", help="the secret that playback was given"
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of a sentence")


def run(arguments: argparse.Namespace) -> int:
    # The matrices are tiny, so more BLAS threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from player.forensic.leak import read_leak
    from player.forensic.tracer import trace

    secret = read_secret(arguments.mark_secret)
    with (
        closing(_Progress()) as progress,
        closing(read_leak(arguments.source, progress.say)) as frames,
    ):
        result = trace(frames, secret, progress.show)
    if arguments.json:
        print_json(_document(result))
    else:
        print_result(_sentence(result, bool(secret)))
    return 0 if result.match else NONE_FOUND


def _document(result: TraceResult) -> dict[str, object]:
    match = result.match
    return {
        "format": 1,
        "session": match and f"{match.session:08x}",
        "false_match_chance": match and match.chance,
        "mark_version": match and VERSION,
        "frames": result.frames,
        "tests": result.tests,
    }


def _sentence(result: TraceResult, has_secret: bool) -> str:
    frames = f" in {result.frames} frames" if result.frames > 1 else ""
    if match := result.match:
        # Two figures, never rounded down.
        return (
            f"session {match.session:08x}, found{frames or ' in one picture'}; "
            f"the chance of a false match is at most {match.chance * 1.05:.1e}"
        )
    hint = "under this secret" if has_secret else "(if playback had a secret, give --mark-secret)"
    return f"no mark found{frames} {hint}"


class _Progress:
    """Rewritten in place on a terminal; elsewhere, a line now and then."""

    def __init__(self) -> None:
        self._in_place = bool(sys.stderr and sys.stderr.isatty())
        self._due = 0.0
        self._on_screen = False

    def show(self, frame: LeakFrame) -> None:
        if frame.time < _SHORT_SECONDS or (now := time.monotonic()) < self._due:
            return
        length = f" of {format_time(frame.duration)[:-4]}" if frame.duration else ""
        line = f"searching, at {format_time(frame.time)[:-4]}{length}"
        self._due = now + (0.25 if self._in_place else 10)
        if self._in_place:
            self._on_screen = True
            write_stderr(f"\r{line}\x1b[K")
        else:
            say(line)

    def say(self, line: str) -> None:
        self.close()
        say(line)

    def close(self) -> None:
        if self._on_screen:
            self._on_screen = False
            write_stderr("\r\x1b[K")
