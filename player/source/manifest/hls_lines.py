"""A playlist's lines, and the forms that their values take."""

import re
from collections.abc import Iterator
from urllib.parse import unquote, urlsplit

from player.drm.fields import Malformed
from player.source import limits
from player.source.net.addresses import declare_secret, is_secret_name

Attributes = dict[str, str]

_ATTRIBUTE = re.compile(r'(?:^|,)\s*([A-Z0-9-]+)=(?:"([^"]*)"|([^,"]*))')
_VARIABLE = re.compile(r"\{\$([\w-]{1,64})\}")
_LONGEST_SECONDS = 1e6
_LONGEST_LINE = 1 << 16


def lines(
    text: str, url: str, variables: Attributes, inherited: Attributes
) -> Iterator[tuple[str, str]]:
    """(tag, value), with no tag for an address. EXT-X-DEFINE is applied, and fills `variables`."""
    if not text.lstrip().startswith("#EXTM3U"):
        raise Malformed("it names a playlist that does not start with #EXTM3U")
    size = 0
    for match in re.finditer(r"[^\r\n]+", text):
        line = match[0].strip()
        if len(line) > _LONGEST_LINE:
            raise Malformed(f"its playlist has a line of over {_LONGEST_LINE} characters")
        if variables:
            line = _VARIABLE.sub(lambda name: variables.get(name[1], name[0])[:4096], line)
        if (size := size + len(line)) > 2 * limits.MANIFEST_BYTES:
            raise Malformed("its playlist's variables expand without bound")
        if line.startswith("#EXT-X-DEFINE:"):
            given = attributes(line.partition(":")[2])
            if name := given.get("QUERYPARAM"):
                variables[name] = _query_parameter(url, name)
            else:
                name = given.get("NAME") or given.get("IMPORT", "")
                variables[name] = given.get("VALUE", inherited.get(name, ""))
            if "QUERYPARAM" in given or is_secret_name(name):
                declare_secret(variables[name])
        elif line.startswith("#EXT"):
            tag, _, value = line[1:].partition(":")
            yield tag, value.strip()
        elif line and not line.startswith("#"):
            yield "", line


def _query_parameter(url: str, name: str) -> str:
    for parameter in urlsplit(url).query.split("&"):
        if parameter.startswith(f"{name}="):
            return unquote(parameter.partition("=")[2])
    raise Malformed(f"its playlist wants {name[:40]!r} in the query of its own address")


def attributes(text: str) -> Attributes:
    return {name: quoted or bare.strip() for name, quoted, bare in _ATTRIBUTE.findall(text)}


def whole_number(text: str, what: str) -> int:
    if not re.fullmatch(r"[0-9]{1,20}", text):
        raise Malformed(f"its playlist's {what} is not a number")
    return int(text)


def duration(text: str, what: str, signed: bool = False) -> float:
    try:
        if -_LONGEST_SECONDS * signed <= (seconds := float(text)) <= _LONGEST_SECONDS:
            return seconds
    except ValueError:
        pass
    raise Malformed(f"its playlist has an #{what} that is not a duration")


def start_offset(value: str) -> float:
    """Of EXT-X-START. A negative one counts from the end."""
    return duration(attributes(value).get("TIME-OFFSET", ""), "EXT-X-START", signed=True)
