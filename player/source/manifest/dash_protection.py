"""ContentProtection elements: systems, key IDs, licence servers and whole-segment encryption."""

import re
from collections.abc import Callable
from xml.etree.ElementTree import Element

from player.drm.encryption import Scheme
from player.drm.fields import Malformed
from player.drm.pssh import DrmSystem
from player.source.manifest.dash_xml import descriptors, integer
from player.source.manifest.segments import SegmentKey, with_query
from player.source.manifest.timeline import Protection
from player.source.net.addresses import resolve
from player.source.samples import PlaylistKey

Fill = Callable[[str, int], str]
"""Fills a template in for the segment at an index."""
SegmentKeys = Callable[[int, int, Fill], SegmentKey | None]
"""Takes a segment's index in its period, and its number."""

_SCHEMES = ("cenc", "cens", "cbc1", "cbcs")
_CLEAR_KEY_SYSTEMS = ("ClearKey", "W3C Common")


def protection_of(elements: list[Element], manifest_url: str) -> Protection:
    systems, urls = [], []
    for element in elements:
        system_id = _block(element.get("schemeIdUri", "").lower().removeprefix("urn:uuid:"))
        system = DrmSystem(system_id) if system_id else None
        systems += [system] if system else []
        # Another system's server would not understand our request.
        if not system or system.name in _CLEAR_KEY_SYSTEMS:
            addresses = (e.text or "" for e in element if e.tag.lower() == "laurl")
            urls += [resolve(manifest_url, url.strip()) for url in addresses if url.strip()]
    key_ids = (_block(text) for e in elements for text in e.get("default_KID", "").split())
    key_id = next((key_id for key_id in key_ids if key_id and any(key_id)), None)
    scheme = next((Scheme(e.attrib["value"]) for e in elements if e.get("value") in _SCHEMES), None)
    return Protection(tuple(systems), scheme, key_id, tuple(dict.fromkeys(urls)))


def segment_keys(elements: list[Element], base: str, query: str) -> SegmentKeys | None:
    """ISO/IEC 23009-4: runs of segments, each under one AES-128 key."""
    if not (found := descriptors(elements, "urn:mpeg:dash:sea:")):
        return None
    for method in found[0].findall("SegmentEncryption"):
        if "aes128-cbc" not in method.get("schemeIdUri", method.get("encryptionSystemUrn", "")):
            raise Malformed("its segments are encrypted by a method other than AES-128-CBC")
    runs = [e for e in found[0] if e.tag in ("CryptoPeriod", "CryptoTimeline")]
    if any("ivUriTemplate" in run.attrib for run in runs):
        raise Malformed("its segments' IVs are given by address, which is not supported")

    def key(index: int, number: int, fill: Fill) -> SegmentKey | None:
        first = 0
        for run in runs:
            first += integer(run.get("startOffset", run.get("firstStartOffset")), "startOffset")
            length = integer(run.get("numSegments"), "numSegments") or 1 << 62
            repeats = 1
            if run.tag == "CryptoTimeline":
                repeats = integer(run.get("numCryptoPeriods"), "numCryptoPeriods", 1 << 62)
            if index < first:
                break
            if index < first + length * repeats:
                since = (index - first) % length
                uri = with_query(fill(run.get("keyUriTemplate", ""), index - since), query)
                counted = (_hex(run.get("ivBase", "0")) + number - since) % (1 << 128)
                iv = _hex(run.attrib["IV"]) if "IV" in run.attrib else counted
                return SegmentKey(Scheme.AES_128, PlaylistKey(base, uri), iv.to_bytes(16), None)
            first += length * repeats
        return None

    return key


def _block(uuid: str) -> bytes | None:
    digits = uuid.replace("-", "")
    return bytes.fromhex(digits) if re.fullmatch(r"[0-9a-fA-F]{32}", digits) else None


def _hex(text: str) -> int:
    if not re.fullmatch(r"(?:0[xX])?[0-9a-fA-F]{1,32}", text):
        raise Malformed("its manifest's IV is not a 128-bit number in hex")
    return int(text, 16)
