"""The clock that live and adaptive streams read and wait by, so that tests can replace it."""

import threading
import time
from collections.abc import Callable

from player.source.net.cancel import CancelToken


class Clock:
    """Streaming starts its threads and does all its own waiting here.

    A simulated clock can therefore tell when every thread is waiting, and move time on.
    """

    now = staticmethod(time.monotonic)
    unix_time = staticmethod(time.time)

    def start_thread(self, run: Callable[[], None], name: str) -> None:
        threading.Thread(target=run, name=name, daemon=True).start()

    def sleep(self, seconds: float, token: CancelToken) -> None:
        token.sleep(seconds)

    def wait(
        self,
        condition: threading.Condition,
        is_ready: Callable[[], bool],
        token: CancelToken,
        timeout: float | None = None,
    ) -> bool:
        """Wait on a condition that the caller holds once, and return `is_ready()`.

        Raises `Cancelled` when it wakes and finds the token cancelled.
        """
        if not is_ready():
            with token.waiting():
                condition.wait_for(lambda: is_ready() or token.is_cancelled, timeout)
        token.check()
        return is_ready()
