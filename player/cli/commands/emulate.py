"""`pplay emulate -- CMD`: run any Vulkan program on the emulation layer."""

import argparse
import json
import os
import signal
import subprocess
from pathlib import Path

from player.cli.commands.emulate_tally import Tally, tally_folder
from player.cli.console import say
from player.errors import ProtectionError, UsageError
from player.gpu import layer
from player.host.output_files import check_output, write_file

# The exit codes that a shell uses for the same outcomes.
_NOT_RUNNABLE = 126
_NOT_FOUND = 127
_SIGNALLED = 128

_NEVER_LOADED = "the layer never loaded (if the program uses Vulkan, try VK_LOADER_DEBUG=layer)"
_TALLY_LOST = (
    "part of the layer's tally was lost, so the run cannot pass "
    "(TMPDIR needs free space, and must not be cleaned out during the run)"
)


def _table(title: str, rows: dict[str, str]) -> str:
    return "\n".join([f"{title}:", *(f"  {name:<22}{text}" for name, text in rows.items())])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [OPTION ...] -- COMMAND [ARGUMENT ...]"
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
        help="inject a fault at every EVERYth opportunity, at most TIMES times; repeatable",
    )
    parser.add_argument(
        "--set",
        action="append",
        metavar="KEY=VALUE",
        help="give the layer any other setting, such as pattern_fill=false; repeatable",
    )
    parser.add_argument(
        "--strict",
        action="store_true",
        help="also fail if nothing protected ran, or if anything went unchecked",
    )
    parser.add_argument(
        "--report", type=Path, metavar="FILE", help="write the layer's counts and findings as JSON"
    )
    parser.add_argument("command", nargs=argparse.REMAINDER, help="the program and its arguments")


def _environment(arguments: argparse.Namespace) -> dict[str, str]:
    environment = {**os.environ, **layer.loader_variables(os.environ)}
    if arguments.strict:  # a protected dma-buf that is not sealed would fail the run as unchecked
        environment.setdefault(*layer.setting_variable("seal_dma_buf=true"))
    environment.update(map(layer.setting_variable, arguments.set or []))
    if log := environment.get(layer.LOG_VARIABLE):
        environment[layer.LOG_VARIABLE] = os.path.abspath(log)  # the program may change folder
    for variable, given, check in (
        (layer.PROFILE_VARIABLE, arguments.profile, layer.check_profiles),
        (layer.FAULTS_VARIABLE, arguments.fault, layer.check_faults),
    ):
        if text := ",".join(given or [environment.get(variable, "")]):
            environment[variable] = check(text)
    return environment


def _run_to_its_end(command: list[str], environment: dict[str, str]) -> int:
    """Run the program and return its exit code, or minus the signal that killed it.

    Signals are forwarded to the program, which decides for itself whether to end.
    """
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
    return program.wait()


def _death(program: str, number: int) -> str:
    return f"{program} died of signal {number} ({signal.strsignal(number)})"


def _in_foreground() -> bool:
    try:
        with open("/dev/tty", "rb") as terminal:
            return os.tcgetpgrp(terminal.fileno()) == os.getpgrp()
    except OSError:
        return False


def _failure(tally: Tally, program: str, *, strict: bool) -> str | None:
    """Why the run fails even if the program exited with 0, or None if it passes."""
    if violations := tally.total("violations"):
        times = "once" if violations == 1 else f"{violations} times"
        return f"{program} broke the rules of protected memory {times}"
    if not tally.complete:
        return _TALLY_LOST
    if strict and not tally.counts["protected_submits"]:
        return "nothing protected ran, which fails --strict"
    if strict and tally.total("unchecked"):
        return "what went unchecked fails --strict"
    return None


def run(arguments: argparse.Namespace) -> int:
    command = arguments.command[1:] if arguments.command[:1] == ["--"] else arguments.command
    if not command:
        raise UsageError("nothing to run; try `pplay emulate -- vulkaninfo`")
    environment = _environment(arguments)
    if arguments.report:
        check_output(arguments.report, command)
    with tally_folder(environment) as folder:
        try:
            status = _run_to_its_end(command, environment)
        except OSError as error:
            say(f"cannot run {command[0]}: {error.strerror}; check the command after --")
            return _NOT_FOUND if isinstance(error, FileNotFoundError) else _NOT_RUNNABLE
        tally = Tally(folder)

    killer = -status if status < 0 else None
    program_code = _SIGNALLED + killer if killer else status
    failure = _failure(tally, command[0], strict=arguments.strict)
    exit_code = program_code or (ProtectionError.exit_code if failure else 0)
    remarks = [
        _death(command[0], killer) if killer else None,
        _NEVER_LOADED if tally.complete and not tally.processes else None,
        failure,
    ]
    say("; ".join([tally.summary(), *filter(None, remarks)]))
    if arguments.report:
        # The program's arguments are left out, because they may hold keys.
        document = {
            "format": 1,
            "program": os.fsencode(command[0]).decode(errors="replace"),
            "program_exit_code": program_code,
            **({"signal": killer} if killer else {}),
            "exit_code": exit_code,
            "strict": arguments.strict,
            **tally.document(),
        }
        write_file(arguments.report, f"{json.dumps(document, indent=2)}\n".encode())
    return exit_code
