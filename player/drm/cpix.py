"""The content keys in a DASH-IF CPIX document. No message here quotes a key."""

from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from player.drm.key_formats import KEY_SIZE, KeyEntry, KeySyntaxError, from_base64, from_hex


def parse_cpix(text: str) -> list[KeyEntry]:
    """The document's keys. A ContentKey with no value, as in a request for keys, is skipped."""
    root = _parse(text)
    if root.tag.rpartition("}")[2] != "CPIX":
        raise KeySyntaxError("is XML, but not CPIX; give a CPIX document, or KID:KEY lines")
    entries = []
    for number, element in enumerate(root.iterfind("{*}ContentKeyList/{*}ContentKey"), 1):
        place = f"ContentKey {number}"
        if element.find("{*}Data/{*}Secret/{*}EncryptedValue") is not None:
            raise KeySyntaxError(
                f"{place} of this CPIX document is encrypted for a recipient's certificate; "
                "ask for a document with plain keys"
            )
        if value := "".join(element.findtext("{*}Data/{*}Secret/{*}PlainValue", "").split()):
            entries.append(_entry(element.get("kid", "").strip(), value, place))
    if not entries:
        raise KeySyntaxError(
            "this CPIX document holds no key values; give the key server's answer, not the request"
        )
    return entries


def _parse(text: str) -> Element:
    try:
        return fromstring(text.lstrip())
    except ParseError as error:
        line, column = error.position
        line += text[: len(text) - len(text.lstrip())].count("\n")
        raise KeySyntaxError(
            f"line {line}, column {column + 1}: not valid XML; check the syntax"
        ) from None
    except (DefusedXmlException, ValueError):
        raise KeySyntaxError("declares XML entities, which are refused; remove them") from None


def _entry(kid: str, value: str, place: str) -> KeyEntry:
    try:
        key_id = from_hex(kid, "key ID")
    except KeySyntaxError:
        raise KeySyntaxError(f"{place}: bad kid; write the key ID as a UUID") from None
    if len(key := from_base64(value)) != KEY_SIZE:
        raise KeySyntaxError(f"{place}: bad PlainValue; write the key as 16 bytes in base64")
    return KeyEntry(key_id, key, place)
