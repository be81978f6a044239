"""`pplay check`: whether every track of a source is signalled rightly, decrypts and decodes."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from player.cli.console import aligned, print_json, print_result, write_stderr
from player.cli.flags.key_flags import add_key_arguments
from player.cli.flags.network_flags import add_network_arguments
from player.cli.flags.playback_flags import options_among
from player.errors import UsageError
from player.host.output_files import check_output, write_file
from player.playback.time.notation import parse_seconds

_BAR_WIDTH = 30


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="SOURCE", help="a file, or a DASH or HLS manifest; a path or URL")
    add("--json", action="store_true", help="print JSON instead of text")
    add("--junit", type=Path, metavar="FILE", help="also write JUnit XML, for CI")
    add("--html", type=Path, metavar="FILE", help="also write a page with each track's timeline")
    add("--strict", action="store_true", help="fail on warnings too")
    add(
        "--ignore",
        action="append",
        default=[],
        metavar="RULE",
        help="leave this rule out of the verdict; repeatable, or a list with commas",
    )
    add(
        "--length",
        metavar="TIME",
        help="follow a live stream for this long (default: 60), or read only so much of any other",
    )
    add("--no-decode", action="store_true", help="decrypt and test the keys, but decode no further")
    add("--checksum", action="store_true", help="add the MD5 of the decoded frames, which is slow")
    add_key_arguments(parser)
    add_network_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from player.checker import reports
    from player.checker.run import Settings, check_source
    from player.source.net.network import secret_files

    options = options_among(vars(arguments))
    settings = Settings(
        decode=not arguments.no_decode,
        checksum=arguments.checksum,
        strict=arguments.strict,
        ignore=[rule.strip() for rules in arguments.ignore for rule in rules.split(",")],
        length=None if arguments.length is None else parse_seconds(arguments.length),
    )
    writers = (arguments.junit, reports.junit), (arguments.html, reports.page)
    outputs = [path for path, _ in writers if path]
    for path in outputs:
        check_output(path, [arguments.source, *secret_files(options)])
        _refuse_other_file(path)
    named = [os.path.realpath(path) for path in (*outputs, arguments.request_log) if path]
    if len(set(named)) < len(named):
        raise UsageError("two outputs have the same name; give each its own")
    with _progress_bar() as show:
        document = check_source(arguments.source, options, settings, show)
    try:  # a reader that closes the pipe must not cost the files, nor a full disk the verdict
        if arguments.json:
            print_json(document)
        else:
            print_result("\n".join(_lines(document)))
    finally:
        for path, render in writers:
            if path:
                write_file(path, render(document))
    return int(document["exit_code"])


def _refuse_other_file(path: Path) -> None:
    """Only reading the source tells which files it names, so any other file may be an input."""
    has_content = path.is_file() and path.parent != Path("/dev") and path.stat().st_size
    if has_content and path.suffix.lower() not in (".xml", ".html", ".htm"):
        raise UsageError(f"{path}: exists, and is not named .xml or .html; choose another name")


def _lines(document: dict[str, Any]) -> Iterator[str]:
    from player.checker import reports

    yield from (reports.verdict_line(document), "")
    rows = [reports.TRACK_TITLES, *map(reports.track_cells, document["tracks"])]
    yield from aligned(rows, reports.NUMBER_COLUMNS)
    summed = [track for track in document["tracks"] if track["md5"]]
    if frames := [(reports.track_name(each["id"], each["type"]), each["md5"]) for each in summed]:
        yield from ("", *aligned([("Track", "Frames MD5"), *frames]))
    for finding in *document["findings"], *document["not_checked"]:
        heading, *details = reports.finding_lines(finding)
        yield from ("", heading, *(f"  {line}" for line in details))
    if document["left_out"]:
        yield from ("", *document["left_out"])


@contextmanager
def _progress_bar() -> Iterator[Callable[[float], None]]:
    def show(share: float) -> None:
        filled = int(share * _BAR_WIDTH)
        write_stderr(f"\rChecking [{'#' * filled}{'-' * (_BAR_WIDTH - filled)}] {share:4.0%}")

    if not (sys.stderr and sys.stderr.isatty()):
        yield lambda share: None
        return
    try:
        show(0.0)
        yield show
    finally:
        write_stderr("\r\x1b[K")
