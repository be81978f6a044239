"""`pplay emulate -- CMD`: run any Vulkan program on the emulation layer."""

import argparse
import os
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from player.cli.console import say
from player.errors import ProtectionError, UsageError
from player.gpu import layer

# As a shell reports them.
_NOT_RUNNABLE = 126
_NOT_FOUND = 127
_SIGNALLED = 128


def _table(title: str, rows: dict[str, str]) -> str:
    return "\n".join([f"{title}:", *(f"  {name:<22}{text}" for name, text in rows.items())])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = (
        "%(prog)s [--profile NAME] [--fault KIND:EVERY[:TIMES]] -- COMMAND [ARGUMENT ...]"
    )
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = (
        f"{_table('profiles', layer.PROFILES)}\n\n{_table('faults', layer.FAULTS)}\n\n"
        f"Exits as the program did, but with {ProtectionError.exit_code} in place of 0 "
        "if it broke a rule."
    )
    parser.add_argument(
        "--profile",
        action="append",
        metavar="NAME",
        help="imitate a kind of driver; repeat it, or use commas, to combine profiles",
    )
    parser.add_argument(
        "--fault",
        action="append",
        metavar="KIND:EVERY[:TIMES]",
        help="inject a fault at every EVERYth chance, at most TIMES times; repeatable",
    )
    parser.add_argument("command", nargs=argparse.REMAINDER, help="the program and its arguments")


def _environment(arguments: argparse.Namespace) -> dict[str, str]:
    environment = {**os.environ, **layer.loader_variables(os.environ)}
    for variable, given, check in (
        (layer.PROFILE_VARIABLE, arguments.profile, layer.check_profiles),
        (layer.FAULTS_VARIABLE, arguments.fault, layer.check_faults),
    ):
        if text := ",".join(given or [environment.get(variable, "")]):
            environment[variable] = check(text)
    return environment


@contextmanager
def _violation_log(environment: dict[str, str]) -> Iterator[IO[bytes]]:
    """A file to which every process that the program starts appends its violations."""
    with tempfile.NamedTemporaryFile(prefix="pplay-violations-") as log:
        users_log = environment.get(layer.LOG_VARIABLE)
        environment[layer.LOG_VARIABLE] = log.name
        yield log
        if users_log:
            log.seek(0)
            try:
                with open(users_log, "ab") as copy:
                    shutil.copyfileobj(log, copy)
            except OSError as error:
                say(f"cannot write to {layer.LOG_VARIABLE}, {users_log}: {error.strerror}")


def _run_to_its_end(command: list[str], environment: dict[str, str]) -> int:
    """The program decides for itself what a signal means."""
    program: subprocess.Popen[bytes] | None = None
    early: list[int] = []

    def forward(number: int, _frame: object) -> None:
        if program is None:
            early.append(number)
        # A terminal has already sent its Ctrl-C to the whole foreground group.
        elif number != signal.SIGINT or not _in_foreground():
            program.send_signal(number)

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, forward)
    program = subprocess.Popen(command, env=environment, close_fds=False)
    for missed in early:
        program.send_signal(missed)
    code = program.wait()
    return code if code >= 0 else _SIGNALLED - code


def _in_foreground() -> bool:
    try:
        with open("/dev/tty", "rb") as terminal:
            return os.tcgetpgrp(terminal.fileno()) == os.getpgrp()
    except OSError:
        return False


def run(arguments: argparse.Namespace) -> int:
    command = arguments.command[1:] if arguments.command[:1] == ["--"] else arguments.command
    if not command:
        raise UsageError("nothing to run; try `pplay emulate -- vulkaninfo`")
    environment = _environment(arguments)
    with _violation_log(environment) as log:
        try:
            exit_code = _run_to_its_end(command, environment)
        except OSError as error:
            say(f"cannot run {command[0]}: {error.strerror}; check the command after --")
            return _NOT_FOUND if isinstance(error, FileNotFoundError) else _NOT_RUNNABLE
        violations = sum(1 for _ in log)
    if not violations:
        return exit_code
    times = "once" if violations == 1 else f"{violations} times"
    say(f"{command[0]} broke the rules of protected memory {times}; see the VIOLATION lines")
    return exit_code or ProtectionError.exit_code
