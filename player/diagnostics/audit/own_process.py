"""One invalid attempt in a process of its own, so that a crash or a hang ends only that."""

import ctypes
import json
import signal
import subprocess
import sys
from contextlib import closing, suppress
from dataclasses import asdict
from tempfile import TemporaryFile

from player.diagnostics.audit.attempts import ATTEMPTS, Attempt, AttemptResult, make_attempts
from player.errors import PlayerError
from player.gpu.objects.device import Device
from player.gpu.settings import GpuOptions, Techniques
from player.gpu.startup.selection import DeviceSelection
from player.gpu.startup.validation import ValidationLog

TIME_LIMIT = 30  # seconds; the kernel takes up to about 10 to reset a GPU that hangs
_SET_PARENT_DEATH_SIGNAL = 1  # PR_SET_PDEATHSIG
_TIME_TO_DIE = 5  # a process that is stuck in the kernel outlives SIGKILL


def attempt_alone(
    attempt: Attempt, options: GpuOptions, log: ValidationLog
) -> tuple[AttemptResult, str | None]:
    """Returns the result, and the upload check's answer if the process got that far."""
    # Standard output will not do, since a driver may print there. Nor will a pipe, since reading it
    # would block for as long as a stuck process keeps it open.
    with TemporaryFile("w+") as answer:
        request = json.dumps([attempt.rule, asdict(options), answer.fileno()])
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, request],
            stdin=subprocess.DEVNULL,
            stdout=sys.__stderr__,
            pass_fds=[answer.fileno()],
        )
        try:
            code = process.wait(TIME_LIMIT)
            ending = f"died of signal {-code}" if code < 0 else f"exited with {code}"
        except subprocess.TimeoutExpired:
            ending = f"was stopped after {TIME_LIMIT} s"
        finally:
            process.kill()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_TIME_TO_DIE)
        answer.seek(0)
        line = answer.readline()
    if not line.endswith("\n"):
        return AttemptResult(unfinished_because=f"its process {ending}"), None
    result, upload, errors = json.loads(line)
    log.errors += errors
    return AttemptResult(*result), upload


def _serve(request: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)  # a signal may end the audit
    rule, settings, descriptor = json.loads(request)
    options = GpuOptions(**settings | {"techniques": Techniques(**settings["techniques"])})
    attempts = [each for each in ATTEMPTS if each.rule == rule]
    log = ValidationLog(lambda line: print(f"pplay: {line}", file=sys.stderr))
    with open(descriptor, "w") as answer:

        def report(result: AttemptResult, upload: str | None) -> None:
            print(json.dumps([result, upload, log.errors]), file=answer, flush=True)

        try:
            with (
                closing(DeviceSelection(options, log)) as selection,
                closing(Device(selection)) as device,
            ):
                (result,), upload = make_attempts(attempts, device, invalid_calls=True)
                report(result, upload)  # now, as closing a device that has hung may hang too
        except PlayerError as error:
            report(AttemptResult(unfinished_because=str(error)), None)


if __name__ == "__main__":
    _serve(sys.argv[1])
