"""Finds IMSC images: in the document, after it in an MP4 sample, or in files beside it."""

from __future__ import annotations

import binascii
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from player.captions.formats.ttml.document_outline import DocumentOutline
from player.errors import InputError
from player.host.text_files import read_small_file

_PNG = b"\x89PNG\r\n\x1a\n"
_PNG_START = re.compile(b"(?=%b\0\0\0\rIHDR)" % re.escape(_PNG))
_SUBSAMPLE = re.compile(r"urn:(?:mpeg:14496-30|dece:container):(?:.*\D)?(\d{1,4})(?:\.\w+)?")
_LARGEST_IMAGE = 8 << 20
_MOST_ATTACHED = 1024


def split_sample(sample: bytes) -> tuple[bytes, ImageSources]:
    """Split an stpp sample into its document and the images that follow it."""
    document, *images = _PNG_START.split(sample, _MOST_ATTACHED) if _PNG in sample else [sample]
    return document, ImageSources(attached=images)


class ImageSources(NamedTuple):
    """The places outside a document where its images may be."""

    folder: Path | None = None
    attached: Sequence[bytes] = ()

    def find(
        self, outline: DocumentOutline, source: str, skip: Callable[[str], None]
    ) -> bytes | None:
        """Return the PNG that `source` names. If there is none, tell `skip` why and return None."""
        try:
            image = self._read(outline, source)
        except (InputError, OSError, ValueError):
            image = None
        if image and image.startswith(_PNG):
            return image
        # Only the file's name is shown, since the rest of an address may hold a token.
        name = ascii(source.partition("?")[0].rpartition("/")[2][:60])
        place = "in the document or its folder" if self.folder else "in the document or its sample"
        skip(f"its image {name} is not {'a PNG' if image else place}")
        return None

    def _read(self, outline: DocumentOutline, source: str) -> bytes | None:
        if source.startswith("#") and source[1:] in outline.definitions:
            markup = outline.markup(outline.definitions[source[1:]])
            return binascii.a2b_base64(re.sub(rb"<[^<>]*>|&[^&;]*;", b"", markup))
        if source.startswith("data:"):
            return binascii.a2b_base64(source.partition(",")[2])
        if match := _SUBSAMPLE.fullmatch(source[:200]):
            number = int(match[1])
            return self.attached[number - 1] if 0 < number <= len(self.attached) else None
        if self.folder is None:
            return None
        # A document from a stranger must not put the user's other pictures on the screen.
        path = Path(os.path.normpath(self.folder / unquote(source)))
        if path.is_relative_to(self.folder) and path.is_file():
            return read_small_file(path, _LARGEST_IMAGE, "image")
        return None
