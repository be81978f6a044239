"""Ends the process on SIGINT, SIGTERM and SIGHUP, whatever the main thread is doing.

Python runs a handler only when the main thread returns to Python code, which it never does if the
display server or the driver is stuck. So a watchdog thread also hears of each signal.
"""

import os
import select
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import NoReturn

from player.host.output_files import remove_unfinished_files

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_REPEAT_SECONDS = 1.0  # a quicker one is no repeat: `timeout` and shells may deliver a signal twice
_UNWIND_SECONDS = 1.0  # how long the main thread has to act on a repeated signal
_LAST_TASK_SECONDS = 0.5


@contextmanager
def exiting_on_signals() -> Iterator[None]:
    """Exit at the first signal, leaving no half-written file.

    The stack is not unwound, because that would destroy Vulkan objects that the GPU is still using.
    """

    def watch(pipe: int) -> None:
        if number := _next_signal(pipe):
            _exit(number)

    numbers = [number for number in _SIGNALS if signal.getsignal(number) != signal.SIG_IGN]
    with _handling(numbers, _exit, watch):
        yield


@contextmanager
def stopping_on_signals(
    stop: Callable[[], None], wake: Callable[[], None], before_forced_exit: Callable[[], None]
) -> Iterator[list[int]]:
    """Call `stop` at the first signal, and yield the list of the signals received.

    Another thread calls `wake` at that signal, to end any wait that keeps `stop` from running.
    A repeated signal raises KeyboardInterrupt. If the block still does not end, another thread
    calls `before_forced_exit` and the process exits.
    """
    received: list[int] = []
    first_at = 0.0

    def handle(number: int) -> None:
        nonlocal first_at
        received.append(number)
        if len(received) == 1:
            first_at = time.monotonic()
            stop()
        elif time.monotonic() - first_at > _REPEAT_SECONDS:
            raise KeyboardInterrupt

    def watch(pipe: int) -> None:
        number = first = _next_signal(pipe)
        counts_from = time.monotonic() + _REPEAT_SECONDS
        if first:  # not on this thread, since the main thread may be stuck while it holds a lock
            threading.Thread(target=wake, daemon=True).start()
        while number and time.monotonic() < counts_from:
            number = _next_signal(pipe)
        if number and not _ends_within(pipe, _UNWIND_SECONDS):
            # It may block too, for example on a pipe that nobody reads.
            (task := threading.Thread(target=before_forced_exit, daemon=True)).start()
            task.join(_LAST_TASK_SECONDS)
            _exit(first)

    # `nohup` asks for its signal to be ignored.
    numbers = [n for n in _SIGNALS if n != signal.SIGHUP or signal.getsignal(n) != signal.SIG_IGN]
    with _handling(numbers, handle, watch):
        yield received


@contextmanager
def _handling(
    numbers: list[signal.Signals], handle: Callable[[int], None], watch: Callable[[int], None]
) -> Iterator[None]:
    """`watch` runs on its own thread, with a pipe that gets each signal's number as a byte."""
    if threading.current_thread() is not threading.main_thread():  # only that may set handlers
        yield
        return
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    watchdog = threading.Thread(target=watch, args=[reader], name="pplay-signals", daemon=True)
    watchdog.start()
    with ExitStack() as undo:
        undo.callback(os.close, reader)
        undo.callback(watchdog.join)
        undo.callback(os.close, writer)
        undo.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(writer))
        for number in numbers:
            previous = signal.signal(number, lambda received, _: handle(received))
            undo.callback(signal.signal, number, previous)
        yield


def _next_signal(pipe: int) -> int:
    """Wait for one of our signals. Return 0 once the pipe has been closed."""
    while (data := os.read(pipe, 1)) and data[0] not in _SIGNALS:
        pass
    return data[0] if data else 0


def _ends_within(pipe: int, seconds: float) -> bool:
    poll = select.poll()
    poll.register(pipe, select.POLLHUP)
    return bool(poll.poll(seconds * 1000))


def _exit(number: int) -> NoReturn:
    remove_unfinished_files()
    os._exit(128 + number)
