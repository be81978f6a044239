"""Recognises a caption file's format by its content, and finds the files that belong to a video."""

from __future__ import annotations

import os
import re
from pathlib import Path

from player.captions.cues import CueTimeline
from player.captions.parsing.encoding import to_utf8
from player.captions.parsing.problems import Problems
from player.host.text_files import read_small_file

LARGEST_FILE = 32 << 20
_MOST_LINES = 1_000_000
_MOST_BESIDE = 64
_SUFFIXES = (".srt", ".vtt", ".ass", ".ssa", ".ttml", ".dfxp", ".itt", ".scc")
_ASS_SECTION = re.compile(rb"^[ \t]*\[(?:script info|v4\+? styles|events)\]", re.I | re.M)
_XML = re.compile(rb"\s*<(?:\?xml|!|(?:[\w.-]+:)?tt\b)")


def open_file(path: Path, codepage: str | None, problems: Problems) -> CueTimeline:
    data = read_small_file(path, LARGEST_FILE, "caption file")
    return parse(data, path.suffix.lower(), codepage, problems, Path(os.path.abspath(path)).parent)


def parse(
    data: bytes, suffix: str, codepage: str | None, problems: Problems, folder: Path | None = None
) -> CueTimeline:
    """Return the timeline of a caption file.

    Notices are held back until the file is accepted, so that a refused file gives just one line.
    """
    with problems.held():
        return _parse(to_utf8(data, codepage, problems), suffix, problems, folder)


def _parse(data: bytes, suffix: str, problems: Problems, folder: Path | None) -> CueTimeline:
    """Choose the reader. Each is imported only when it is needed, to keep start-up short."""
    head = data[:4096].lstrip()
    if not head and not data.strip():
        raise problems.refusal("the caption file is empty; check that it was saved completely")
    if len(data) > _MOST_LINES and data.count(b"\n") > _MOST_LINES:
        raise problems.refusal(f"it has more than {_MOST_LINES:,} lines; split the file")
    if _XML.match(head):
        from player.captions.formats.ttml.image_sources import ImageSources
        from player.captions.formats.ttml.ttml_file import TtmlFile

        return TtmlFile(data, problems, ImageSources(folder))
    if head.lower().startswith(b"scenarist_scc") or (suffix == ".scc" and b"-->" not in head):
        from player.captions.formats.scc import SccFile

        return SccFile(data, problems)
    if _ASS_SECTION.search(head.partition(b"-->")[0]):
        from player.captions.formats.ass import AssFile

        return AssFile(data, problems)
    signed = head[:6].upper() == b"WEBVTT"
    from player.captions.formats.subrip import SubRipFile

    if signed or suffix == ".vtt":
        from player.captions.formats.webvtt import WebVttFile

        file: SubRipFile = WebVttFile(data, problems)
    else:
        file = SubRipFile(data, problems)
    if not (signed or (file.index.ends >= 0).any()):
        raise problems.refusal("no cues were found in it; use SRT, WebVTT, ASS, TTML or SCC")
    return file


def files_beside(video: Path) -> list[Path]:
    """List the video's caption files in any letter case, with movie.srt before movie.en.srt."""
    stem = video.stem.casefold()
    try:
        names = os.listdir(video.parent)
    except OSError:
        return []
    found = []
    for name in names:
        base, suffix = os.path.splitext(name.casefold())
        belongs = base == stem or base.startswith(stem + ".")
        if belongs and suffix in _SUFFIXES and os.path.isfile(video.parent / name):
            found.append((base != stem, base, _SUFFIXES.index(suffix), name))
    return [video.parent / name for *_, name in sorted(found)[:_MOST_BESIDE]]
