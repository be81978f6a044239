"""Adds a key to a key file without losing the keys that are already in it."""

import os
from pathlib import Path

from player.drm.key_formats import KEY_FILE_LIMIT, KeySyntaxError, parse_key_lines
from player.errors import InputError, OutputError
from player.host.text_files import decode_text, read_small_file


def key_file_with(path: Path, key_id: bytes, key: bytes) -> bytes:
    """Return the file's content with this key added. Other clips may need its other keys."""
    try:
        exists = os.path.exists(path)
        text = decode_text(read_small_file(path, KEY_FILE_LIMIT, "key file")) if exists else ""
        held = {entry.key_id: entry.key for entry in parse_key_lines(text)}
    except (InputError, KeySyntaxError):
        raise OutputError(
            f"{path}: exists, and is not KID:KEY lines that a key can be added to; "
            "move it, or choose another output name"
        ) from None
    if held.get(key_id, key) != key:
        raise OutputError(
            f"{path}: holds a different key for that key ID; "
            "choose another key ID or another output name"
        )
    if key_id not in held:
        text += "\n" if text and not text.endswith("\n") else ""
        text += f"{key_id.hex()}:{key.hex()}\n"
    return text.encode()
