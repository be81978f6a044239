"""The two ways to read a resource: `Data` at any offset, and `Download` from start to end."""

import os
import stat
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

from player.errors import InputError
from player.host.text_files import format_size
from player.source.net.addresses import is_remote, path_of, printable_url
from player.source.net.failures import FetchError, failure

ByteRange = tuple[int, int | None]
"""A start and an end. The end is excluded, and None means the end of the resource."""

_NOUNS = {
    "captions": "a caption file",
    "init": "an initialization segment",
    "steering": "a steering manifest",
    "time": "a clock's answer",
    "xlink": "a manifest and its remote elements",
}


class Resource(NamedTuple):
    url: str
    byte_range: ByteRange | None = None


def noun_for(kind: str) -> str:
    """Return what a message calls the thing that a request of this kind fetches."""
    return _NOUNS.get(kind, f"a {kind}")


def over_limit(url: str, limit: int, what: str) -> FetchError:
    return failure(
        url, f"is over the limit of {format_size(limit)} for {what}; check that it is one"
    )


class Download:
    """One attempt to read a resource. Iterating gives each run of bytes as soon as it arrives.

    Use it as a context manager, on one thread. Iterating blocks until there are bytes. It raises
    `FetchError` if the body is cut short or grows beyond `limit`, and `Cancelled` once the token
    that the download began with is cancelled.
    """

    def __init__(
        self,
        url: str,
        chunks: Iterator[bytes],
        *,
        size: int | None,
        limit: int,
        kind: str,
        date: float | None = None,
        on_close: Callable[[BaseException | None], None] = lambda error: None,
    ) -> None:
        self.url = url  # after redirects
        self.size = size  # how many bytes will come, if that is stated
        self.date = date  # the server's Date header, in Unix seconds
        self.is_remote = is_remote(url)
        self._chunks, self._on_close = chunks, on_close
        self._limit, self._kind, self._received = limit, kind, 0
        self._check_size(size or 0)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> bytes:
        chunk = next(self._chunks)
        self._received += len(chunk)
        self._check_size(self._received)
        return chunk

    def close(self, error: BaseException | None = None) -> None:
        """Hang up. `error` is what the request log gives as the reason."""
        self._on_close(error)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self.close(error)

    def _check_size(self, size: int) -> None:
        if size > self._limit:
            error = over_limit(self.url, self._limit, noun_for(self._kind))
            self.close(error)
            raise error


class Data(ABC):
    """Random access to bytes `start` to `end` of a resource.

    Offsets count from the beginning of the resource, not from `start`.
    """

    url: str
    start: int
    end: int
    remote = False
    date: float | None = None  # the server's Date header, in Unix seconds
    downloaded = False  # it came whole from a server

    @abstractmethod
    def read(self, offset: int, size: int) -> bytes:
        """Return `size` bytes, or fewer where the data ends."""

    def head(self, size: int) -> bytes:
        return self.read(self.start, size)

    def whole(self, limit: int, what: str) -> bytes:
        if self.end - self.start > limit:
            raise over_limit(self.url, limit, what)
        return self.head(self.end - self.start)

    def close(self) -> None:  # noqa: B027 - only files hold anything
        pass

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Memory(Data):
    def __init__(self, content: bytes, start: int = 0, url: str = "") -> None:
        self.url, self.start, self.end = url, start, start + len(content)
        self._content = content

    def read(self, offset: int, size: int) -> bytes:
        offset -= self.start
        return self._content[offset : offset + size] if offset >= 0 else b""


class LocalFile(Data):
    def __init__(self, resource: Resource, name: str | None = None) -> None:
        self.url = resource.url
        path = path_of(resource.url)
        self._name = name or printable_url(resource.url)
        try:
            status = os.stat(path)
            if not stat.S_ISREG(status.st_mode):
                kind = "a directory" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
                raise InputError(f"{self._name}: is {kind}; give a video file or a manifest")
            self._file = open(path, "rb", buffering=0)  # noqa: SIM115
        except (OSError, ValueError) as error:
            raise self._failure(error) from None
        self.start, end = resource.byte_range or (0, None)
        self.end = max(status.st_size if end is None else min(end, status.st_size), self.start)

    def read(self, offset: int, size: int) -> bytes:
        size = min(size, self.end - offset)
        if size <= 0 or offset < self.start:
            return b""
        try:
            return os.pread(self._file.fileno(), size, offset)
        except (OSError, ValueError, OverflowError) as error:
            raise self._failure(error) from None

    def close(self) -> None:
        self._file.close()

    def _failure(self, error: Exception) -> FetchError:
        if isinstance(error, FileNotFoundError):
            return FetchError(self._name, "no such file; check the name", missing=True)
        reason = error.strerror if isinstance(error, OSError) else error
        return FetchError(self._name, f"cannot read it ({reason}); check the name and permissions")


class FileView:
    """Presents `Data` as a file object, for FFmpeg to read from.

    FFmpeg sees a failed read as the end of the file. Call `check` afterwards to raise the error.
    """

    def __init__(self, data: Data) -> None:
        self.failure: InputError | None = None
        self._data = data
        self._position = 0

    def read(self, size: int) -> bytes:
        try:
            content = (
                b"" if self.failure else self._data.read(self._data.start + self._position, size)
            )
        except InputError as error:
            self.failure, content = error, b""
        self._position += len(content)
        return content

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_CUR: self._position, os.SEEK_END: self._data.end - self._data.start}
        self._position = origins.get(whence, 0) + offset
        return self._position

    def tell(self) -> int:
        return self._position

    def check(self) -> None:
        if self.failure:
            raise self.failure
