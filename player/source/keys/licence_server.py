"""Asking a licence server for keys, by the Clear Key protocol of W3C Encrypted Media Extensions."""

import base64
import json
import threading
from collections.abc import Iterable

from player.drm.key_formats import KeySyntaxError, parse_key_set
from player.errors import DecryptionError, InputError
from player.host.text_files import decode_text
from player.source.fetch.http import Cancelled, display_url, fetch

LICENCE_LIMIT = 1 << 20


def request_licence(
    url: str, key_ids: Iterable[bytes], cancel: threading.Event | None = None
) -> dict[bytes, bytes]:
    """The keys that the server grants, which may be more or fewer than those asked for."""
    names = [base64.urlsafe_b64encode(key_id).rstrip(b"=").decode() for key_id in key_ids]
    try:
        response = fetch(
            url,
            data=json.dumps({"kids": names, "type": "temporary"}).encode(),
            headers={"Content-Type": "application/json"},
            limit=LICENCE_LIMIT,
            cancel=cancel,
        )
        entries = parse_key_set(decode_text(response.body))
    except Cancelled:
        raise
    except InputError as error:
        raise DecryptionError(f"no licence from {error}") from None
    except KeySyntaxError:
        raise DecryptionError(
            f"no licence from {display_url(url)}: the answer is not a W3C ClearKey licence; "
            "check --license-url"
        ) from None
    return {entry.key_id: entry.key for entry in entries if entry.key_id}
