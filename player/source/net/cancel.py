"""Cancel tokens, which are the only way to end a wait for a server, and background work."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Generic, TypeVar, cast
from weakref import WeakSet

from player.source.net.failures import Cancelled

POLL_SECONDS = 0.05  # how often a wait checks its token

T = TypeVar("T")


class CancelToken:
    """Lets one thread end another thread's wait for a server.

    Every call that may wait takes a token, and raises `Cancelled` once that token is cancelled.

    Tokens form a tree. A source's root token is cancelled when the source closes. The reader's
    token is a child of it that each seek cancels and then resets, and each segment loader has a
    child of its own. Any thread may cancel a token.
    """

    def __init__(self, parent: CancelToken | None = None) -> None:
        self._parent = parent
        self._lock: threading.RLock = parent._lock if parent else threading.RLock()
        self._children: WeakSet[CancelToken] = WeakSet()
        self._cancelled = threading.Event()
        self._waits: list[None] = []
        if parent:
            with self._lock:
                parent._children.add(self)
                if parent.is_cancelled:
                    self._cancelled.set()

    def child(self) -> CancelToken:
        """Return a token that is cancelled along with this one, and can also be cancelled alone."""
        return CancelToken(self)

    def cancel(self) -> None:
        with self._lock:
            self._cancelled.set()
            for child in list(self._children):
                child.cancel()

    def reset(self) -> None:
        """Make the token usable again, unless its parent is cancelled. Children stay cancelled."""
        with self._lock:
            if not (self._parent and self._parent.is_cancelled):
                self._cancelled.clear()

    @property
    def is_cancelled(self) -> bool:
        return self._cancelled.is_set()

    def check(self) -> None:
        if self._cancelled.is_set():
            raise Cancelled

    @property
    def is_waiting(self) -> bool:
        """Whether the thread that uses this token is waiting for a server, not just busy."""
        return bool(self._waits)

    @contextmanager
    def waiting(self) -> Iterator[None]:
        """Mark a block as a wait for a server, during which the playback clock may stop."""
        self._waits.append(None)
        try:
            yield
        finally:
            self._waits.pop()

    def sleep(self, seconds: float) -> None:
        with self.waiting():
            if self._cancelled.wait(max(seconds, 0.0)):
                raise Cancelled

    @contextmanager
    def holding(self, lock: threading.Lock) -> Iterator[None]:
        """Take a lock that another thread may hold while it waits for a server."""
        if not lock.acquire(blocking=False):
            with self.waiting():
                while not lock.acquire(timeout=POLL_SECONDS):
                    self.check()
        try:
            yield
        finally:
            lock.release()


class Background(threading.Thread, Generic[T]):
    """Runs `work` on a new thread, at once, and keeps its result or its error.

    `work` is given `token`, a child of `parent`; cancel that token to abandon the work. Any number
    of threads may block in `result`.
    """

    def __init__(self, work: Callable[[CancelToken], T], parent: CancelToken) -> None:
        super().__init__(name="pplay-download", daemon=True)
        self.token = parent.child()
        self.value: T | None = None
        self._error: Exception | None = None
        self._work = work
        self.start()

    def run(self) -> None:
        try:
            self.value = self._work(self.token)
        except Exception as error:
            self._error = error

    def result(self, token: CancelToken) -> T:
        """Wait for the work to end. Cancelling `token` ends only the wait, not the work."""
        while self.is_alive():
            token.check()
            with token.waiting():
                self.join(POLL_SECONDS)
        if self._error:
            raise self._error
        return cast(T, self.value)
