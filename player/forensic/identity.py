"""Chooses a run's session ID, and the forensic mark that carries it."""

import os
from typing import NamedTuple

from player.errors import InputError
from player.forensic.pattern import ID_BYTES, ForensicMark
from player.host.text_files import read_small_file

_LONGEST_SECRET = 4096


class Identity(NamedTuple):
    session: str
    mark: ForensicMark | None = None


def identify(
    session: str | None, marked: bool, secret_file: str | os.PathLike[str] | None
) -> Identity:
    """Return the run's identity. Without `session`, the ID is random."""
    session = (session or os.urandom(ID_BYTES).hex()).lower()
    return Identity(
        session, ForensicMark(int(session, 16), read_secret(secret_file)) if marked else None
    )


def read_secret(path: str | os.PathLike[str] | None) -> bytes:
    """Return the file's bytes without the line ends that an editor may add, or b"" for no file."""
    if path is None:
        return b""
    secret = read_small_file(os.fspath(path), _LONGEST_SECRET, "secret file").rstrip(b"\r\n")
    if not secret:
        raise InputError(f"{path}: the secret file is empty; write some random text into it")
    return secret
