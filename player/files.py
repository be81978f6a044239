"""Writing files so that a failure leaves nothing half-written and nothing lost."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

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


@contextmanager
def replacing(path: Path, *, private: bool = False) -> Iterator[Path]:
    """Yield a scratch file that becomes `path` if the block succeeds."""
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".pplay-{os.urandom(6).hex()}{target.suffix}")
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
        raise OutputError(
            f"{path}: cannot write it ({error.strerror}); check the free space and permissions"
        ) from error


def write_file(path: Path, content: bytes, *, private: bool = False) -> None:
    with replacing(path, private=private) as scratch:
        scratch.write_bytes(content)
