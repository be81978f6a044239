"""Parses the tags inside SRT and WebVTT cues into runs of styled text."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import cache
from itertools import islice

from player.captions.cues import Cue, CuePosition, TextRun, TextStyle, make_cues
from player.captions.parsing.css import BASIC_COLOURS, Node, StyleSheet, parse_colour

_SWITCHES = {"b": "bold", "i": "italic", "u": "underline", "s": "strike"}
# SRT has no escapes, so anything but these tags is text: "<sighs>", "a < b".
_SRT_TAG = re.compile(r"< ?(/?) ?([bius](?= ?>)|font\b|br(?= ?/?>))([^<>]{0,200})>", re.IGNORECASE)
_WEBVTT_TAG = re.compile(r"<(/?)([a-zA-Z]{1,20}|(?=\d+:))([^<>]{0,200})>")
_FONT_COLOUR = re.compile(r"""color ?= ?(?:["']([^"']*)|(\S+))""", re.IGNORECASE)
_FONT_FACE_OR_SIZE = re.compile(r"< ?font\b[^<>]{0,200}\b(?:face|size) ?=", re.IGNORECASE)
_ALIGNMENT = re.compile(r"\{\\an([1-9])\}")
_ENTITY = re.compile(r"&#?\w{1,32};")
_DEEPEST = 16
_MOST_TAGS = 512

_Restyle = Callable[[TextStyle, str, str], TextStyle]  # (style so far, tag name, rest of tag)


def subrip_cues(text: str) -> tuple[Cue, ...]:
    """Parse an SRT cue. `{\\an1}` to `{\\an9}` place it, and other ASS overrides stay text."""
    place = CuePosition()
    if match := _ALIGNMENT.search(text):
        row, column = divmod(int(match[1]) - 1, 3)
        y = 1 - row / 2
        place = CuePosition(align=column / 2, y=y if row else None, anchor=y)
    text = _tidy(_ALIGNMENT.sub("", text))
    not_drawn = ["font faces and sizes"] if _FONT_FACE_OR_SIZE.search(text) else []
    return make_cues(_runs(text, _SRT_TAG, TextStyle(), _restyle_subrip), place, not_drawn)


def webvtt_runs(text: str, cue_id: str, sheet: StyleSheet) -> Iterator[TextRun]:
    @cache
    def restyle(style: TextStyle, tag: str, rest: str) -> TextStyle:
        classes, _, annotation = rest.replace("\t", " ").partition(" ")
        names = classes.split(".")[1:]
        if tag == "rt":
            style = style._replace(size=style.size * 0.6)
        for name in names:
            if name in BASIC_COLOURS:
                style = style._replace(colour=BASIC_COLOURS[name])
            elif name.startswith("bg_") and name[3:] in BASIC_COLOURS:
                style = style._replace(background=BASIC_COLOURS[name[3:]])
        node = Node(tag, frozenset(names), " ".join(annotation.split()))
        return sheet.apply(_restyle_subrip(style, tag, rest), node)

    return _runs(_tidy(text), _WEBVTT_TAG, sheet.apply(TextStyle(), Node(id=cue_id)), restyle)


def _tidy(text: str) -> str:
    lines = (re.sub(r"[ \t]+", " ", line).strip() for line in text.splitlines())
    return "\n".join(filter(None, lines))


def _restyle_subrip(style: TextStyle, tag: str, rest: str) -> TextStyle:
    if tag in _SWITCHES:
        return style._replace(**{_SWITCHES[tag]: True})  # type: ignore[arg-type]
    if tag == "font" and (match := _FONT_COLOUR.search(rest)):
        return style._replace(colour=parse_colour(match[1] or match[2] or "") or style.colour)
    return style


def _runs(
    text: str, tags: re.Pattern[str], base: TextStyle, restyle: _Restyle
) -> Iterator[TextRun]:
    opened: list[tuple[str, str]] = []
    styles = [base]  # the base style, then the style inside each open tag
    position = 0
    for match in islice(tags.finditer(text), _MOST_TAGS):
        yield TextRun(_unescape(text[position : match.start()]), styles[-1])
        position = match.end()
        closing, tag, rest = match[1], match[2].lower(), match[3]
        names = [name for name, _ in opened]
        if tag == "br":
            yield TextRun("\n", styles[-1])
        elif closing and tag in names:
            # Tags that were opened inside this one, and are not closed yet, stay in force.
            depth = len(names) - 1 - names[::-1].index(tag)
            del opened[depth], styles[depth + 1 :]
            for still_open in opened[depth:]:
                styles.append(restyle(styles[-1], *still_open))
        elif tag and not closing and len(opened) < _DEEPEST:
            opened.append((tag, rest))
            styles.append(restyle(styles[-1], tag, rest))
    yield TextRun(_unescape(text[position:]), styles[-1])


def _unescape(text: str) -> str:
    if "&" not in text:
        return text
    import html

    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), text)
