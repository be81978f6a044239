"""Starts the decoder process, notices when it dies or hangs, and starts it again."""

from __future__ import annotations

import os
import signal
import socket
import stat
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from typing import Self, TypeVar

from player import errors
from player.drm.key_formats import KEY_FILE_LIMIT
from player.errors import DeviceError, PlayerError
from player.isolation import messages
from player.isolation.channel import BadMessage, Channel, PeerLost
from player.isolation.messages import Failure, FailureKind
from player.model.events import Emit, Event, EventKind
from player.source.net.failures import Cancelled
from player.source.secure.keys import ReplacingKeyFile, opened_key_file

M = TypeVar("M")

SANDBOX = ("seccomp", "landlock")
HANG_SECONDS = 5.0  # without an answer; it doubles with each hang, in case the machine is just slow
_LONGEST_HANG_SECONDS = 40.0
_START_SECONDS = 60.0
_MOST_FRUITLESS_STARTS = 30
_LONGEST_LINE = 2000  # characters of a message from the decoder
_ENDING_SIGNALS = (signal.SIGKILL, signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
_ERRORS = {
    FailureKind.USAGE: errors.UsageError,
    FailureKind.INPUT: errors.Unplayable,
    FailureKind.PROTECTION: errors.ProtectionError,
    FailureKind.CANNOT_SHARE: errors.CannotShareError,
    FailureKind.MEMORY: MemoryError,
}


class DecoderLost(Exception):
    """The process of a call has ended. The call can be made again, on its successor."""


class DecoderDeviceLost(DeviceError):
    """The decoder has rebuilt its device, so the images that it exported are gone."""


def sanitised(line: str) -> str:
    """Shorten the decoder's text, and replace the control characters that a terminal would obey."""
    return "".join(each if each.isprintable() else "?" for each in line[:_LONGEST_LINE])


def error_of(failure: Failure) -> Exception:
    if failure.kind is FailureKind.DECRYPTION:
        key_ids = map(sanitised, failure.key_ids)
        return errors.DecryptionError(sanitised(failure.message), key_ids=key_ids)
    kind = DecoderDeviceLost if failure.kind is FailureKind.DEVICE_LOST else DeviceError
    return _ERRORS.get(failure.kind, kind)(sanitised(failure.message))


def malformed_message() -> DeviceError:
    return DeviceError("the isolated decoder sent a malformed message; please report this")


class DecoderProcess:
    """One run of the decoder process.

    A thread of its own starts it, reads its control socket and reaps it. The kernel kills the
    process when that thread ends, and so also when the player dies.
    """

    def __init__(self, supervisor: Supervisor, start: messages.Start) -> None:
        self.pid: int | None = None
        self.ready: messages.Ready | None = None
        self.failure: Callable[[], Exception] | None = None  # makes the error that ends the run
        self.is_over = False
        self.has_had_calls = False
        self.has_crashed = False  # it failed or hung, as opposed to being ended by someone
        self.released: list[int] = []  # pictures that it need not keep; any thread may append
        self._supervisor = supervisor
        self._child: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        self._settled = threading.Event()  # it is ready, or never will be
        ours, theirs = socket.socketpair()
        self._control = Channel(ours)
        self._thread = threading.Thread(
            target=self._run, args=(theirs, start), name="pplay-decoder-process", daemon=True
        )
        self._thread.start()

    def wait_until_settled(self) -> bool:
        return self._settled.wait(_START_SECONDS)

    def connect(self, timeout: float) -> Channel:
        """The socket of a new call."""
        self.has_had_calls = True
        ours, theirs = socket.socketpair()
        with theirs, ExitStack() as undo, self._lock:
            undo.enter_context(ours)
            self._control.send(messages.Connect(), [theirs.fileno()])
            undo.pop_all()
        return Channel(ours, timeout)

    def join(self, seconds: float) -> None:
        self._thread.join(seconds)

    def kill(self) -> None:
        self.is_over = True
        if self._child:
            self._child.kill()

    def finish(self, gracefully: bool) -> None:
        """End it, and wait until it has been reaped."""
        self.is_over = True
        if gracefully and self.ready:
            with self._lock, suppress(PeerLost):
                self._control.send(messages.Quit())
            self._thread.join(HANG_SECONDS)
        self.kill()
        self._thread.join(HANG_SECONDS)

    def _run(self, theirs: socket.socket, start: messages.Start) -> None:
        try:
            with theirs:
                self._child = child = _spawn(theirs, (file.descriptor for file in start.key_files))
        except OSError as error:
            message = f"cannot start the isolated decoder ({error.strerror}); leave out --isolate"
            self.failure = lambda: errors.CannotShareError(message)
        else:
            self.pid = child.pid
            if not self.is_over:  # it may have been ended while it was being started
                self._listen(start)
            child.kill()
            code = child.wait()
            if code >= 0 and not (self.ready or self.failure or self.is_over):
                message = f"the isolated decoder exited with code {code}; leave out --isolate"
                self.failure = lambda: errors.CannotShareError(message)
            if not self.failure:
                cause = signal.strsignal(-code) if code < 0 else f"exit code {code}"
                self._supervisor.on_lost(self, f"died ({cause})", -code not in _ENDING_SIGNALS)
        finally:
            self._settled.set()
            with self._lock:
                self._control.close()

    def _listen(self, start: messages.Start) -> None:
        expected = messages.Ready, Failure, messages.ValidationError
        try:
            self._control.send(start)
            while True:
                message: object = self._control.receive(*expected)
                if isinstance(message, messages.ValidationError):
                    self._supervisor.on_validation_error(sanitised(message.line))
                elif isinstance(message, Failure):
                    self.failure = lambda: error_of(message)  # noqa: B023 - the loop ends here
                    return
                elif isinstance(message, messages.Ready):
                    self.ready = message
                    self._supervisor.sandbox = [n for n in SANDBOX if getattr(message, n)]
                    self._settled.set()
        except BadMessage:
            self.failure = malformed_message
        except PeerLost:
            assert self._child
            with suppress(subprocess.TimeoutExpired):  # so that its own exit code is seen
                self._child.wait(1)


def _spawn(control: socket.socket, key_files: Iterable[int]) -> subprocess.Popen[bytes]:
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    # The sandbox would refuse Mesa its cache, and Mesa would complain.
    environment |= {"MESA_SHADER_CACHE_DISABLE": "true", "OPENBLAS_NUM_THREADS": "1"}
    for name in "DISPLAY", "WAYLAND_DISPLAY":  # Mesa's device selection would connect to them
        environment.pop(name, None)
    arguments = map(str, (control.fileno(), os.getpid()))
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "player.isolation.server", *arguments],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        pass_fds=[control.fileno(), *key_files],
        env=environment,
        start_new_session=True,  # it then has no terminal, and Ctrl+C reaches the player alone
    )


class Call:
    """One conversation with one process. Its methods raise `DecoderLost` if that has ended."""

    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor = supervisor
        self.process = supervisor.process()
        try:
            self._channel = self.process.connect(supervisor.hang_seconds)
        except PeerLost as lost:
            raise self._report(lost) from None

    def send(self, message: object) -> None:
        try:
            self._channel.send(message)
        except PeerLost as lost:
            raise self._report(lost) from None

    def receive(self, kind: type[M]) -> M:
        """Raises the error that the decoder reports, if it reports one."""
        try:
            message: object = self._channel.receive(kind, Failure)
        except PeerLost as lost:
            raise self._report(lost) from None
        except BadMessage:
            raise malformed_message() from None
        if isinstance(message, Failure):
            raise error_of(message)
        assert isinstance(message, kind)
        return message

    def take_descriptors(self, count: int) -> list[int]:
        try:
            return self._channel.take_descriptors(count)
        except BadMessage:
            raise malformed_message() from None

    def close(self) -> None:
        self._channel.close()

    def _report(self, lost: PeerLost) -> DecoderLost:
        self._supervisor.on_call_lost(self.process, lost.timed_out)
        return DecoderLost()


class Supervisor:
    """Keeps one decoder process running, and makes calls on it. Any thread may use it.

    Calls block until a process is ready, and then for as long as its answer takes.
    """

    def __init__(
        self,
        device: messages.DeviceChoice,
        keys: Sequence[str],
        key_files: Sequence[str],
        emit: Emit,
    ) -> None:
        self.restarts = 0
        self.sandbox: list[str] = []  # the mechanisms in force, once a process is ready
        self.handles: str | None = None  # how images are shared, once they are
        self.validation_errors: list[str] = []
        self.hang_seconds = HANG_SECONDS
        self._emit = emit
        self._lock = threading.RLock()
        self._fruitless_starts = 0
        self._is_closed = False
        with ExitStack() as self._files, self._lock:
            files = tuple(self._hold_key_files(key_files))
            self._start = messages.Start(device, tuple(keys), files)
            self._current = DecoderProcess(self, self._start)
            self._files = self._files.pop_all()

    @property
    def current(self) -> DecoderProcess:
        """It may not be ready yet."""
        return self._current

    def process(self) -> DecoderProcess:
        """Wait for a process that is ready. Raises the error that kept one from starting."""
        while True:
            with self._lock:
                process = self._current
                if self._is_closed:
                    raise Cancelled
            if not process.wait_until_settled():
                process.failure = lambda: DeviceError(
                    f"the isolated decoder did not start in {_START_SECONDS:.0f} s; "
                    "leave out --isolate"
                )
                process.kill()
            if process.failure:
                raise process.failure()
            if process.ready and not process.is_over:
                return process

    def ask(self, request: object, answer: type[M]) -> M:
        """A call of one message and one answer. It is repeated if the process is lost."""
        while True:
            with suppress(DecoderLost), closing(Call(self)) as call:
                call.send(request)
                return call.receive(answer)

    def remember(self, supplied_keys: tuple[messages.SupplyKey, ...]) -> None:
        """Set the keys that any later process starts with."""
        with self._lock:
            self._start = self._start._replace(supplied_keys=supplied_keys)

    def require_numpy(self) -> None:
        if not self._start.needs_numpy:
            self._restart_with(lambda start: start._replace(needs_numpy=True))

    def require_device(self, identity: str, protection: str) -> None:
        """The decoder chooses a device before the player has a window, so it may choose another."""
        ready = self.process().ready
        assert ready
        if (ready.device, ready.protection) == (identity, protection):
            return
        choice = self._start.device._replace(device=identity)
        if ready.protection != protection:
            choice = choice._replace(protection=protection)
        self._restart_with(lambda start: start._replace(device=choice))

    def note_progress(self) -> None:
        self._fruitless_starts = 0

    def on_validation_error(self, line: str) -> None:
        self.validation_errors.append(line)
        self._emit(Event(EventKind.NOTICE, f"in the decoder, {line}"))

    def on_call_lost(self, process: DecoderProcess, timed_out: bool) -> None:
        if timed_out:
            self.on_lost(process, f"did not answer for {self.hang_seconds:g} s", True)
            self.hang_seconds = min(2 * self.hang_seconds, _LONGEST_HANG_SECONDS)
        else:  # its own thread is about to report how it died
            process.join(HANG_SECONDS)
            self.on_lost(process, "closed a connection", True)

    def on_lost(self, process: DecoderProcess, how: str, has_crashed: bool) -> None:
        with self._lock:
            if process.is_over or process.failure:
                return
            process.has_crashed = has_crashed
            was_idle = process.ready and not process.has_had_calls  # as while playback is paused
            self._fruitless_starts = 0 if was_idle else self._fruitless_starts + 1
            if self._fruitless_starts > _MOST_FRUITLESS_STARTS:
                process.failure = lambda: DeviceError(
                    f"the isolated decoder {how}, and {_MOST_FRUITLESS_STARTS} restarts in a row "
                    "have not helped; leave out --isolate"
                )
            else:
                self.restarts += 1
                self._current = DecoderProcess(self, self._start)
            process.kill()
        if not process.failure:
            message = f"the isolated decoder {how}, and was started again"
            self._emit(Event(EventKind.DECODER_RESTART, message, cause=how))

    def close(self) -> None:
        with self._lock:
            self._is_closed = self._current.is_over = True
        self._current.finish(gracefully=self._start.device.validation is not None)
        self._files.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.close()
        if kind is None and self.validation_errors:
            raise DeviceError(
                f"validation reported {len(self.validation_errors)} errors in the decoder; "
                "please report this with the lines above"
            )

    def _restart_with(self, change: Callable[[messages.Start], messages.Start]) -> None:
        with self._lock:
            if (start := change(self._start)) != self._start and not self._is_closed:
                self._start, old = start, self._current
                self._current = DecoderProcess(self, start)
                old.kill()

    def _hold_key_files(self, names: Sequence[str]) -> Iterator[messages.KeyFile]:
        for place, name in enumerate(names):
            try:
                descriptor = self._hold_key_file(name)
            except PlayerError:
                if not any(isinstance(later, ReplacingKeyFile) for later in names[place + 1 :]):
                    raise
            else:
                yield messages.KeyFile(name, descriptor, isinstance(name, ReplacingKeyFile))

    def _hold_key_file(self, name: str) -> int:
        """A descriptor from which each process can read the file. This process reads none of it."""
        with opened_key_file(name) as file:
            if stat.S_ISREG(os.fstat(file.fileno()).st_mode):
                held = os.dup(file.fileno())
                self._files.callback(os.close, held)
                return held
            held = os.memfd_create("pplay-key-file")
            self._files.callback(os.close, held)
            _splice_all(file.fileno(), held)
            return held


def _splice_all(source: int, target: int) -> None:
    """A pipe can be read only once, so the kernel copies it into a file for later restarts."""
    reader, writer = os.pipe()
    try:
        size = 0
        while size <= KEY_FILE_LIMIT and (count := os.splice(source, writer, 1 << 16)):
            size += count
            while count:
                count -= os.splice(reader, target, count)
    finally:
        os.close(reader)
        os.close(writer)
