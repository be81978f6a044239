"""The time by the origin's clock, as an MPD's UTCTiming says to find it."""

from collections.abc import Sequence
from contextlib import suppress

from player.drm.fields import Malformed
from player.errors import InputError
from player.host.text_files import decode_text
from player.source.manifest.dates import unix_time
from player.source.net.addresses import resolve
from player.source.net.cancel import CancelToken
from player.source.net.failures import Cancelled
from player.source.reading import Context

_SECONDS_BETWEEN_CHECKS = 600.0
_MOST_SOURCES = 4


class OriginTime:
    def __init__(self, context: Context) -> None:
        self._context, self._clock = context, context.clock
        self._skew = 0.0
        self._checked_at: float | None = None

    def __call__(self) -> float:
        return self._clock.unix_time() + self._skew

    def check(self, sources: Sequence[tuple[str, str]], base: str, cancel: CancelToken) -> None:
        """Does nothing if that was done lately."""
        now = self._clock.now()
        if self._checked_at is not None and now < self._checked_at + _SECONDS_BETWEEN_CHECKS:
            return
        for scheme, value in sources[:_MOST_SOURCES]:
            with suppress(Malformed):
                if (time := self._ask(scheme, value, base, cancel)) is not None:
                    self._skew = time - self._clock.unix_time()
                    break
        else:
            if sources:
                self._context.say_once("its UTCTiming gives no time; using this computer's clock")
        self._checked_at = now

    def _ask(self, scheme: str, value: str, base: str, cancel: CancelToken) -> float | None:
        if ":direct:" in scheme:
            return unix_time(value)
        if not any(kind in scheme for kind in (":http-head:", ":http-iso:", ":http-xsdate:")):
            return None
        try:
            url = resolve(base, (value.split() or [""])[0])
            answer = self._context.fetcher.document(url, cancel, kind="time", retry=False)
        except Cancelled:
            raise
        except InputError:
            return None
        return answer.date if ":http-head:" in scheme else unix_time(decode_text(answer.body[:64]))
