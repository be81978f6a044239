"""Random access to bytes, on disk or in memory."""

import os
import stat
from abc import ABC, abstractmethod
from typing import NamedTuple, Self

from player.errors import InputError
from player.host.text_files import format_size
from player.source.net.addresses import path_of
from player.source.net.failures import FetchError, failure


class Resource(NamedTuple):
    url: str
    byte_range: tuple[int, int] | None = None  # the end is excluded


class Transfer(NamedTuple):
    """What a download took, from the first request to the last byte."""

    bytes: int
    seconds: float


def over_limit(url: str, limit: int, what: str) -> FetchError:
    return failure(
        url, f"is over the limit of {format_size(limit)} for {what}; check that it is one"
    )


class Data(ABC):
    """Bytes `start` to `end` of a resource. Offsets count from the resource's beginning."""

    url: str
    start: int
    end: int
    remote = False
    date: float | None = None  # the server's Date header, in Unix seconds
    transfer: Transfer | None = None  # of what was downloaded whole

    @abstractmethod
    def read(self, offset: int, size: int) -> bytes:
        """Shorter than `size` only at the end."""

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
        self._name = name or path
        try:
            status = os.stat(path)
            if not stat.S_ISREG(status.st_mode):
                kind = "a directory" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
                raise InputError(f"{self._name}: is {kind}; give a video file or a manifest")
            self._file = open(path, "rb", buffering=0)  # noqa: SIM115
        except (OSError, ValueError) as error:
            raise self._failure(error) from None
        self.start, end = resource.byte_range or (0, status.st_size)
        self.end = max(min(end, status.st_size), self.start)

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
    """What FFmpeg reads from. A failed read looks like the end, and is raised afterwards."""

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
