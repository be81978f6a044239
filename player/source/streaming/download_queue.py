"""One track's segments, downloaded ahead on a thread of their own."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Iterator

from player.source import limits
from player.source.net.cancel import POLL_SECONDS, CancelToken
from player.source.net.failures import Cancelled
from player.source.reading import Context
from player.source.streaming.route import Route
from player.source.streaming.segment_loading import Lull, Piece
from player.source.streaming.segment_needs import expect_keys

_MOST_ITEMS = 32
_IDLE_SECONDS = 0.25  # a live manifest is kept current during a pause too


class DownloadQueue:
    """Some seconds deep, and bounded in bytes. A failure comes out in its turn."""

    def __init__(
        self,
        context: Context,
        route: Callable[[CancelToken, Callable[[], float]], Route],
        time: float,
        *,
        is_live: bool,
        seek: bool = True,
        earlier: int = 0,
        wake: Callable[[], None] = lambda: None,
    ) -> None:
        self.read_up_to = time  # the reader keeps this current
        self.end = time  # of what has been downloaded
        self._context, self._wake, self._is_live = context, wake, is_live
        self._cancel = context.fetcher.token.child()
        self._changed = threading.Condition()
        self._items: deque[Piece | Lull] = deque()
        self._wanted = 1
        self._ended = False
        self._error: Exception | None = None
        # Only the thread holds the route, which refers back here and would keep decoders alive.
        way = route(self._cancel, lambda: self.read_up_to)
        work = way, way.pieces(time, seek=seek, earlier=earlier)
        threading.Thread(target=self._run, args=work, name="pplay-segments", daemon=True).start()

    def peek(self, index: int = 0, token: CancelToken | None = None) -> Piece | Lull | None:
        """None past the end. Only with `token` does it wait."""

        def is_known() -> bool:
            return index < len(self._items) or self._ended

        with self._changed:
            try:
                while token and not is_known():
                    token.check()
                    self._wanted = index + 1
                    self._changed.notify_all()
                    with token.waiting():
                        self._context.clock.wait_for(self._changed, is_known, POLL_SECONDS)
            finally:
                self._wanted = 1
            return self._items[index] if index < len(self._items) else None

    def take(self, token: CancelToken | None = None) -> Piece | Lull | None:
        with self._changed:
            if self.peek(0, token):
                self._changed.notify_all()
                return self._items.popleft()
            if self._error:
                raise self._error
            return None

    @property
    def has_failed(self) -> bool:
        return self._error is not None and not self._items

    def close(self) -> None:
        self._cancel.cancel()
        with self._changed:
            self._items.clear()
            self._changed.notify_all()

    def _run(self, route: Route, pieces: Iterator[Piece | Lull]) -> None:
        error = None
        try:
            for item in pieces:
                if isinstance(item, Piece):
                    expect_keys(self._context, item)
                with self._changed:
                    self._items.append(item)
                    self.end = item.end
                    self._changed.notify_all()
                self._wake()
                if not self._await_room(route):
                    break
        except Exception as failure:
            error = (
                Cancelled() if self._cancel.is_cancelled else failure
            )  # with no traceback to hold
        with self._changed:
            self._ended, self._error = True, error
            self._changed.notify_all()
        if not self._cancel.is_cancelled:
            self._wake()

    def _await_room(self, route: Route) -> bool:
        def may_go_on() -> bool:
            return self._cancel.is_cancelled or self._has_room()

        idle = _IDLE_SECONDS if self._is_live else None
        while True:
            with self._changed:
                if self._context.clock.wait_for(self._changed, may_go_on, idle):
                    return not self._cancel.is_cancelled
            route.keep_current()

    def _has_room(self) -> bool:
        if len(self._items) < self._wanted:
            return True
        pieces = [item for item in self._items if isinstance(item, Piece)]
        if pieces and not (pieces[-1].data and pieces[-1].data.downloaded):
            return False  # from a disk, the next will do
        first = self._items[0]
        seconds = self.end - (first.segment.start if isinstance(first, Piece) else first.start)
        return (
            len(self._items) < _MOST_ITEMS
            and seconds < limits.DOWNLOAD_AHEAD_SECONDS
            and sum(piece.size for piece in pieces) < limits.DOWNLOAD_AHEAD_BYTES
        )
