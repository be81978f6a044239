"""Opening a segment at the first of its base addresses that answers."""

from contextlib import ExitStack
from functools import partial
from itertools import count

from player.source.bounded import BoundedDict
from player.source.manifest.segments import Segment
from player.source.net.addresses import is_remote
from player.source.net.byte_access import Data, LocalFile, Memory, Resource
from player.source.net.cancel import CancelToken
from player.source.net.failures import FetchError, failure, refuse_web_page
from player.source.net.http import retrying
from player.source.reading import Context


class Mirrors:
    """One that has failed goes to the back. Threads may share this."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._failed: BoundedDict[str, int] = BoundedDict(1024)
        self._failures = count(1)

    def open(self, segment: Segment, cancel: CancelToken, kind: str = "segment") -> Data:
        fetcher = self._context.fetcher
        bases = sorted(segment.bases, key=lambda base: self._failed.get(base, 0))
        places = {segment.resource(base): base for base in bases}
        failed: dict[str, FetchError] = {}
        for resource, base in places.items():
            is_last = len(failed) + 1 == len(places)
            try:
                if segment.whole_file and not segment.byte_range:
                    data = fetcher.open_file(resource.url, self._context.token)
                elif resource.url.startswith("file:"):
                    data = LocalFile(resource)
                else:
                    attempt = partial(self._download, resource, cancel, kind)
                    data = retrying(attempt, cancel) if is_last else attempt()
                _check(data, may_be_empty=is_last or kind == "captions")
            except FetchError as error:
                if is_last:
                    raise
                failed[base] = error
            else:
                break
        for base, reason in failed.items():
            self._failed[base] = next(self._failures)
            self._context.say_once(f"going on with another BaseURL, since {reason.cause}")
        return data

    def _download(self, resource: Resource, cancel: CancelToken, kind: str) -> Data:
        with self._context.fetcher.download(resource, cancel, kind=kind) as body:
            data = Memory(b"".join(body), (resource.byte_range or (0,))[0], body.url)
        data.date, data.downloaded = body.date, body.is_remote
        return data


def _check(data: Data, may_be_empty: bool) -> None:
    with ExitStack() as if_refused:
        head = if_refused.enter_context(data).head(256)
        if is_remote(data.url):
            refuse_web_page(data.url, head)
        if not head and not may_be_empty:
            raise failure(data.url, "the answer is empty")
        if_refused.pop_all()
