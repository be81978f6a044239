"""Paths and URLs, and which ones a manifest may name."""

import os
import re
from pathlib import Path
from urllib.parse import unquote_to_bytes, urljoin, urlsplit

from player.errors import InputError

_JWT = re.compile(r"eyJ[\w-]{8,}\.")


def is_remote(url: str) -> bool:
    return url[:8].lower().startswith(("http://", "https://"))


def url_of(location: str) -> str:
    """What the user typed: an address, or a path with any characters in it."""
    if not os.path.lexists(location) and (is_remote(location) or location.startswith("file://")):
        return location
    return Path(location).absolute().as_uri()


def printable_url(url: str) -> str:
    """The address without its user, password, query and fragment, any of which may be secret."""
    if url.startswith("file:"):
        return path_of(url)
    parts = re.match(r"([^:/?#]*://)(?:[^/?#]*@)?([^/?#]*)([^?#;]*)", url)
    if not parts:
        return re.split(r"[:?#@]", url)[0] + "..."
    scheme, host, path = parts.groups()
    if not re.fullmatch(r"(\[.*\]|[^:]*)(:\d*)?", host):
        return f"{scheme}..."  # an unescaped / ? or # has cut a password in two
    # Some CDNs take a token as a folder, so that relative addresses inherit it.
    *folders, name = ("..." if _JWT.match(step) else step for step in path.split("/"))
    name = re.split(r"&[^&]*=", name)[0]  # a query that was joined on with the wrong sign
    folders = ["..." if re.search("=|%3[Dd]", folder) else folder for folder in folders]
    return scheme + host + "/".join([*folders, name])


def is_secure(url: str) -> bool:
    return url[:8].lower() == "https://"


def resolve(base: str, reference: str) -> str:
    """An address found in the manifest at `base`. Only a local manifest may name local files."""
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
    path = url.removeprefix("file:").partition("#")[0].partition("?")[0]
    if path.startswith("//"):
        path = "/" + path[2:].partition("/")[2]
    return os.fsdecode(unquote_to_bytes(path))


def inline_content(url: str) -> bytes:
    from base64 import b64decode

    media_type, _, text = url.partition(",")
    content = unquote_to_bytes(text)
    try:
        return b64decode(content + b"==", b"-_") if media_type.endswith(";base64") else content
    except ValueError:
        raise InputError("a data: address is not valid base64; mend the manifest") from None
