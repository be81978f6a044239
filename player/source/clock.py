"""The clock that live and adaptive streams read, so that tests can replace it."""

import threading
import time
from collections.abc import Callable

from player.source.net.cancel import CancelToken


class Clock:
    now = staticmethod(time.monotonic)
    unix_time = staticmethod(time.time)

    def pause(self, seconds: float, token: CancelToken) -> None:
        token.sleep(seconds)

    def wait_for(
        self, changed: threading.Condition, is_ready: Callable[[], bool], seconds: float | None
    ) -> bool:
        return changed.wait_for(is_ready, seconds)
