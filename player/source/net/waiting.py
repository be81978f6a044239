"""Waits that another thread can end, and work done in the background."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Generic, TypeVar, cast

from player.source.net.failures import Cancelled

POLL_SECONDS = 0.05

T = TypeVar("T")
Check = Callable[[], None]
"""Raises `Cancelled` once the work is no longer wanted."""

_held_up: set[threading.Thread] = set()


@contextmanager
def held_up() -> Iterator[None]:
    """Marks a wait for a server, which a clock must tell from work that is merely slow."""
    _held_up.add(thread := threading.current_thread())
    try:
        yield
    finally:
        _held_up.discard(thread)


def is_held_up(thread: threading.Thread) -> bool:
    return thread in _held_up


def unless_set(*events: threading.Event) -> Check:
    def check() -> None:
        if any(event.is_set() for event in events):
            raise Cancelled

    return check


def pause(seconds: float, check: Check) -> None:
    end = time.monotonic() + seconds
    while (left := end - time.monotonic()) > 0:
        check()
        with held_up():
            time.sleep(min(left, POLL_SECONDS))


@contextmanager
def holding(lock: threading.Lock, check: Check) -> Iterator[None]:
    if not lock.acquire(blocking=False):
        with held_up():
            while not lock.acquire(timeout=POLL_SECONDS):
                check()
    try:
        yield
    finally:
        lock.release()


class Background(threading.Thread, Generic[T]):
    """Starts `work` at once, and hands it the event `unwanted`."""

    def __init__(self, work: Callable[[threading.Event], T]) -> None:
        super().__init__(name="pplay-download", daemon=True)
        self.unwanted = threading.Event()
        self.value: T | None = None
        self._error: Exception | None = None
        self._work = work
        self.start()

    def run(self) -> None:
        try:
            self.value = self._work(self.unwanted)
        except Exception as error:
            self._error = error

    def result(self, check: Check) -> T:
        """A cancelled wait leaves the work running."""
        while self.is_alive():
            check()
            with held_up():
                self.join(POLL_SECONDS)
        if self._error:
            raise self._error
        return cast(T, self.value)
