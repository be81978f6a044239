"""Playback as a process: signals, the status line, the report file and the exit code."""

import argparse
import json
import sys
import time
from collections.abc import Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from player.cli.console import say, write_stderr
from player.cli.flags.playback_flags import input_files, options_among, options_from
from player.cli.parser import without_keys
from player.cli.signals import stopping_on_signals
from player.errors import InputError, OutputError, UsageError
from player.host.output_files import check_output, write_file
from player.model.user_commands import Action, Command
from player.playback.fast_start import hurrying
from player.playback.options import Options
from player.playback.report.meter import Meter, Report, describe_error
from player.playback.session import Session
from player.playback.time.notation import format_time
from player.playback.tour import TourStop
from player.ui.status import Status

_STATUS_SECONDS = 0.2


def playback_options(location: str, arguments: argparse.Namespace) -> Options:
    """As `options_from`, but an overlay file that cannot be read still leaves a report."""
    try:
        return options_from(arguments)
    except InputError as error:
        # The images that such a file names are unknown, and the report must not replace one.
        if (path := arguments.report) and path.suffix.lower() != ".png":
            options = options_among(vars(arguments))
            for source in (location, *arguments.later_sources):
                check_output(path, input_files(source, arguments, options))
            meter = Meter(time.monotonic())
            meter.ended = "error"
            meter.error = describe_error(error, partial(without_keys, words=arguments.words))
            _write_failure_report(meter.report(), path)
        raise


def play_in_terminal(
    location: str, options: Options, arguments: argparse.Namespace, tour: Sequence[TourStop] = ()
) -> int:
    outputs = [path for path in (arguments.report, arguments.timeline, arguments.record) if path]
    for source in (location, *arguments.later_sources):
        for path in outputs:
            check_output(path, input_files(source, arguments, options))
    if arguments.request_log:
        check_output(arguments.request_log, arguments.later_sources)
        outputs.append(arguments.request_log)
    places = [path.resolve() for path in outputs]
    for path, place in zip(outputs, places, strict=True):
        if places.count(place) > 1:
            raise UsageError(f"{path}: two outputs have this name; give each its own")
    line = _StatusLine()
    on_frame = (lambda: line.show(session.status)) if sys.stderr and sys.stderr.isatty() else None
    redact = partial(without_keys, words=arguments.words)
    session: Session = Session(
        location,
        options,
        line.say,
        on_frame,
        tour,
        redact=redact,
        later_locations=arguments.later_sources,
    )

    def stop() -> None:
        session.send(Command(Action.QUIT))
        if session.is_opening:  # no loop is running yet that would take the command
            raise KeyboardInterrupt

    def before_forced_exit() -> None:
        line.say("the display server or the driver does not answer; exiting without it")
        with suppress(OutputError):
            _write_report(session.report(), arguments.report)

    with stopping_on_signals(stop, session.wake, before_forced_exit) as received:
        try:
            with suppress(KeyboardInterrupt), closing(session):
                with hurrying(windowed=not options.headless):
                    session.open()
                session.run()
        except Exception as error:
            _write_failure_report(session.report(), arguments.report)
            if session.notified_error and error is session.notified_error:
                return session.notified_error.exit_code
            raise
        _write_report(session.report(), arguments.report)
    return 128 + received[0] if received else 0


def _write_report(report: Report, path: Path | None) -> None:
    if path:
        write_file(path, f"{json.dumps(report, indent=2)}\n".encode())


def _write_failure_report(report: Report, path: Path | None) -> None:
    """If this fails too, the first error still decides the exit code."""
    try:
        _write_report(report, path)
    except OutputError as second:
        say(str(second))


class _StatusLine:
    """The position, rewritten in place."""

    def __init__(self) -> None:
        self._shown_at: float | None = None

    def show(self, status: Status | None) -> None:
        now = time.monotonic()
        if status and (self._shown_at is None or now - self._shown_at >= _STATUS_SECONDS):
            self._shown_at = now
            length = f" / {format_time(status.duration)[:-4]}" if status.duration else ""
            if status.behind is not None:
                length = f"  {status.behind:.0f} s behind live" if status.behind else "  LIVE"
            self._write(f"{format_time(status.position)[:-4]}{length}  {status.protection}")

    def say(self, line: str) -> None:
        if self._shown_at is not None:
            self._shown_at = None
            self._write("")
        say(line)

    def _write(self, text: str) -> None:
        write_stderr(f"\r\x1b[K{text}")
