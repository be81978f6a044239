"""An origin that answers on the thread that asks it, with no socket.

A server's own thread cannot tell a simulated clock when the player has taken its bytes, so
streams that arrive in chunks are simulated this way. It is also much quicker.
"""

from contextlib import contextmanager
from itertools import chain, islice
from unittest.mock import patch

from player.source.net.byte_access import Download, Memory
from player.source.net.failures import failure, status_failure
from player.source.net.fetcher import Fetcher
from player.source.net.http import Response

URL = "http://origin.test"


class Refusal(Exception):
    """An origin raises it to answer with a status, or with None to cut the connection."""

    def __init__(self, status=None):
        self.status = status


@contextmanager
def in_process(answer, clock):
    """`answer(path, byte_range, wait_until)` gives the pieces of a body."""

    def body(url, byte_range, token, timeout):
        def wait_until(time):
            seconds = time - clock.now()
            if seconds > 0:
                clock.sleep(min(seconds, timeout), token)
            if seconds > timeout:
                raise failure(url, f"the server stalled for {timeout:g} s; check it", passing=True)

        token.check()
        try:
            yield from answer(url.removeprefix(URL), byte_range, wait_until)
        except Refusal as refusal:
            if refusal.status:
                raise status_failure(url, refusal.status, None, "--header") from None
            raise failure(
                url, "the answer was broken or cut short; check it", passing=True
            ) from None

    class InProcessFetcher(Fetcher):
        def document(self, url, token, limit=None, *, timeout=None, **_):
            return Response(b"".join(body(url, None, token, timeout or 10)), url)

        def open_file(self, url, token, name=None):
            return Memory(self.document(url, token).body, url=url)

        def download(self, resource, token, *, kind="segment", limit=1 << 30, timeout=None):
            pieces = body(*resource, token, timeout or 10)
            pieces = chain(list(islice(pieces, 1)), pieces)
            return Download(resource.url, pieces, size=None, limit=limit, kind=kind)

    with patch("player.source.recognise.Fetcher", InProcessFetcher):
        try:
            yield
        finally:
            clock.stop()
