"""Writing files so that a failure leaves nothing half-written and nothing lost."""

import errno
import io
import os
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from player.errors import OutputError, UsageError

_unfinished: set[Path] = set()  # the scratch files of this process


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
        if not _is_special(path) and _standard_stream(path) is None:
            with _scratch_beside(Path(os.path.realpath(path))):
                pass
    except OSError as error:
        raise _unwritable(path, error) from None


@contextmanager
def replacing(path: Path, *, private: bool = False) -> Iterator[Path]:
    """Yield a scratch file that becomes `path` if the block succeeds."""
    target = Path(os.path.realpath(path))
    try:
        if _is_special(path):
            yield path  # a device or pipe, such as /dev/stdout, is not ours to replace
            return
        with _scratch_beside(target, private) as scratch:
            yield scratch
            with scratch.open("rb") as written:
                os.fsync(written.fileno())
            scratch.replace(target)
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

    def __init__(self, path: Path, append: bool = False) -> None:
        self._path, stream = path, _standard_stream(path)
        mode = "a" if append and not stream else "w"
        try:
            self._file = io.FileIO(stream or path, mode, closefd=not stream)
            self._size = os.fstat(self._file.fileno()).st_size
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


def remove_unfinished_files() -> None:
    """Call this before an exit that does not unwind the stack."""
    for scratch in tuple(_unfinished):
        with suppress(OSError):
            scratch.unlink()


@contextmanager
def _scratch_beside(target: Path, private: bool = False) -> Iterator[Path]:
    scratch = target.with_name(f".pplay-{os.urandom(6).hex()}{target.suffix}")
    _unfinished.add(scratch)
    try:
        scratch.touch(0o600 if private else 0o666, exist_ok=False)
        yield scratch
    finally:
        with suppress(OSError):
            scratch.unlink()
        _unfinished.discard(scratch)


def _is_special(path: Path) -> bool:
    """Whether it exists and is no regular file. An impossible name raises OSError.

    `Path.exists` would not do, because from Python 3.14 on it hides every error.
    """
    try:
        return not stat.S_ISREG(path.stat().st_mode)
    except FileNotFoundError:
        return False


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
