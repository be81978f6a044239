"""Paths and URLs: how they are resolved, and how they are printed without their secrets."""

import os
import re
import threading
from collections import OrderedDict
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import quote, unquote, unquote_to_bytes, urljoin, urlsplit

from player.errors import InputError

_JWT = re.compile(r"eyJ[\w-]{8,}\.")
_SECRET_NAME = re.compile(
    r"token|auth|key|sig|secret|sess|pass|jwt|hmac|hdnt|cookie", re.IGNORECASE
)
_SEPARATORS = re.compile(r"[/?#;&=+,\s]")
_SECRETS_KEPT = 4096
_SHORTEST_TOKEN = 8  # in characters; a shorter value could be in an address by chance

# The registry belongs to the process, since an address is printed in places that know no player.
# It holds the parts of each secret, and the part that was least recently seen comes first.
_secrets: OrderedDict[str, None] = OrderedDict()
_secrets_lock = threading.Lock()


def is_remote(url: str) -> bool:
    return url[:8].lower().startswith(("http://", "https://"))


def url_of(location: str) -> str:
    """Turn what the user typed into a URL. It may be an address, or a path with any characters."""
    if not os.path.lexists(location) and (is_remote(location) or location.startswith("file://")):
        return location
    return Path(location).absolute().as_uri()


def declare_secret(value: str) -> None:
    """Make `printable_url` hide this value from now on, wherever it is in an address.

    Resolving an address may cut a value at any separator, so each part is hidden by itself.
    """
    with _secrets_lock:
        for part in _SEPARATORS.split(_decoded(value)):
            if part.strip(".-_"):
                _secrets[part] = None
                _secrets.move_to_end(part)
        while len(_secrets) > _SECRETS_KEPT:
            _secrets.popitem(last=False)


def is_secret_name(name: str) -> bool:
    """Whether a variable, parameter or header of this name is likely to hold a credential."""
    return bool(_SECRET_NAME.search(name))


def declare_user_secrets(
    location: str, licence_url: str | None, headers: Iterable[tuple[str, str]]
) -> None:
    """Declare the tokens in the user's options, as a server may move one into a path."""
    values = [value for name, value in headers if is_secret_name(name)]
    source_path = _decoded(location.partition("?")[0])
    for url in filter(is_remote, (location, licence_url or "")):
        for parameter in url.partition("#")[0].partition("?")[2].split("&"):
            name, _, value = parameter.partition("=")
            # A value that the user also typed in the path is more likely the film's name.
            if is_secret_name(name) or _decoded(value or name) not in source_path:
                values.append(value or name)
    for value in values:
        for part in _SEPARATORS.split(_decoded(value)):
            if len(part) >= _SHORTEST_TOKEN:
                declare_secret(part)


def printable_url(url: str) -> str:
    """Return the address without its user, password, query, fragment and any token in its path."""
    if url.startswith("file:"):
        return _hide_secrets(path_of(url))
    parts = re.match(r"([^:/?#]*://)(?:[^/?#]*@)?([^/?#]*)([^?#;]*)", url)
    if not parts:
        return re.split(r"[:?#@]", url)[0] + "..."
    scheme, host, path = parts.groups()
    if not re.fullmatch(r"(\[.*\]|[^:]*)(:\d*)?", host):
        return f"{scheme}..."  # an unescaped / ? or # has cut a password in two
    host = ".".join(_hide_secrets(label, _SHORTEST_TOKEN) for label in host.split("."))
    # Some CDNs take a token as a folder, so that relative addresses inherit it.
    *folders, name = ("..." if _JWT.match(step) else step for step in path.split("/"))
    name = re.split(r"&[^&]*=", name)[0]  # a query that was appended with & instead of ?
    folders = ["..." if re.search("=|%3[Dd]", folder) else folder for folder in folders]
    return scheme + host + _hide_secrets("/".join([*folders, name]))


def _hide_secrets(text: str, shortest: int = 1) -> str:
    """Replace each declared secret of at least `shortest` characters with three dots."""
    hidden = plain = _decoded(text)
    with _secrets_lock:
        found = [part for part in _secrets if len(part) >= shortest and part in plain]
        for part in found:
            _secrets.move_to_end(part)
    for part in sorted(found, key=len, reverse=True):
        # A tiny value is hidden only as a whole word, or it would take letters out of every name.
        pattern = re.escape(part) if len(part) > 3 else rf"(?<![^\W_]){re.escape(part)}(?![^\W_])"
        hidden = re.sub(pattern, "...", hidden)
    return text if hidden == plain else quote(hidden, safe="/:@!$&'()*+,=", errors="replace")


def _decoded(text: str) -> str:
    """A value that went from a query into a path may have been percent-encoded twice."""
    return unquote(unquote(text))


def is_secure(url: str) -> bool:
    return url[:8].lower() == "https://"


def resolve(base: str, reference: str) -> str:
    """Resolve an address in the manifest at `base`. Only a local manifest may name local files."""
    try:
        url = urljoin(base, reference)
        scheme = urlsplit(url).scheme
    except ValueError:
        scheme = ""
    if scheme in ("http", "https", "data") or (scheme == "file" and base.startswith("file:")):
        return scheme + url[len(scheme) :]
    cause = "a local file" if scheme == "file" else "an address that is not HTTP(S)"
    raise InputError(
        f"{printable_url(base)}: refers to {cause}, which is refused; mend the manifest"
    )


def path_of(url: str) -> str:
    """Return the local path of a file: address."""
    path = url.removeprefix("file:").partition("#")[0].partition("?")[0]
    if path.startswith("//"):
        path = "/" + path[2:].partition("/")[2]
    return os.fsdecode(unquote_to_bytes(path))


def inline_content(url: str) -> bytes:
    """Return the bytes that a data: address holds."""
    from base64 import b64decode

    media_type, _, text = url.partition(",")
    content = unquote_to_bytes(text)
    try:
        return b64decode(content + b"==", b"-_") if media_type.endswith(";base64") else content
    except ValueError:
        raise InputError("a data: address is not valid base64; mend the manifest") from None
