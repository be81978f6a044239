"""Writing files so that a failure leaves nothing half-written and nothing lost."""

import errno
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from player.errors import OutputError, UsageError


def check_output(path: Path, inputs: Iterable[str | Path] = ()) -> None:
    """Refuse, before any work is done, a path that cannot or must not be written."""
    for source in inputs:
        if os.path.exists(source) and os.path.exists(path) and path.samefile(source):
            raise UsageError(f"{path}: writing there would replace an input; choose another name")
    if os.path.isdir(path):
        raise OutputError(f"{path}: is a directory; give a file name")
    if not os.path.isdir(path.parent):
        raise OutputError(f"{path}: the folder {path.parent} does not exist; create it first")
    try:
        if not path.exists() or (path.is_file() and _standard_stream(path) is None):
            trial = _scratch_beside(Path(os.path.realpath(path)))
            trial.touch(exist_ok=False)
            trial.unlink()
    except OSError as error:
        raise _unwritable(path, error) from None


@contextmanager
def replacing(path: Path, *, private: bool = False) -> Iterator[Path]:
    """Yield a scratch file that becomes `path` if the block succeeds."""
    target = Path(os.path.realpath(path))
    scratch = _scratch_beside(target)
    try:
        if path.exists() and not path.is_file():
            yield path  # a device or pipe, such as /dev/stdout, is not ours to replace
            return
        scratch.touch(0o600 if private else 0o666, exist_ok=False)
        try:
            yield scratch
            with scratch.open("rb") as written:
                os.fsync(written.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise _unwritable(path, error) from error


@contextmanager
def writing(path: Path, *, private: bool = False) -> Iterator[BinaryIO]:
    """Yield a stream whose bytes become `path` if the block succeeds."""
    descriptor = None if private else _standard_stream(path)
    if descriptor is None:
        with replacing(path, private=private) as scratch, scratch.open("wb") as stream:
            yield stream
        return
    try:
        with open(descriptor, "wb", closefd=False) as stream:
            yield stream
    except OSError as error:
        raise _unwritable(path, error) from error


def write_file(path: Path, content: bytes, *, private: bool = False) -> None:
    with writing(path, private=private) as stream:
        stream.write(content)


class LogFile:
    """Written as things happen, so that it can be followed. It holds whole lines only."""

    def __init__(self, path: Path) -> None:
        self._path, self._size = path, 0
        stream = _standard_stream(path)
        try:
            self._file = open(stream or path, "wb", buffering=0, closefd=not stream)  # noqa: SIM115
        except OSError as error:
            raise _unwritable(path, error) from error

    def add(self, line: str) -> None:
        content = rest = f"{line}\n".encode()
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            if self._file.closefd:
                with suppress(OSError):
                    self._file.truncate(self._file.seek(self._size))
            raise _unwritable(self._path, error) from error
        self._size += len(content)

    def close(self) -> None:
        self._file.close()


def _scratch_beside(target: Path) -> Path:
    return target.with_name(f".pplay-{os.urandom(6).hex()}{target.suffix}")


def _standard_stream(path: Path) -> int | None:
    """With `>> log`, /dev/stdout is a regular file, and replacing it would lose the log."""
    for descriptor, stream in ((1, sys.__stdout__), (2, sys.__stderr__)):
        with suppress(OSError):
            if stream and os.path.samestat(path.stat(), os.fstat(descriptor)):
                return descriptor
    return None


def _unwritable(path: Path, error: OSError) -> OutputError:
    remedy = "check the free space and permissions"
    if error.errno == errno.ENAMETOOLONG:
        remedy = "choose a shorter name"
    return OutputError(f"{path}: cannot write it ({error.strerror}); {remedy}")
