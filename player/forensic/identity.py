"""Who a run is: its session ID, and the mark that hides it."""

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
    session = (session or os.urandom(ID_BYTES).hex()).lower()
    return Identity(
        session, ForensicMark(int(session, 16), read_secret(secret_file)) if marked else None
    )


def read_secret(path: str | os.PathLike[str] | None) -> bytes:
    """The file's bytes, less the final line end that an editor may add. No file is no secret."""
    if path is None:
        return b""
    secret = read_small_file(os.fspath(path), _LONGEST_SECRET, "secret file").rstrip(b"\r\n")
    if not secret:
        raise InputError(f"{path}: the secret file is empty; write some random text into it")
    return secret
