"""The tags inside SRT and WebVTT cues."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import cache
from itertools import islice

from player.captions.cues import Cue, Look, Place, Span, make_cues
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

_Restyle = Callable[[Look, str, str], Look]  # the look so far, a tag's name, the rest of the tag


def subrip_cues(text: str) -> tuple[Cue, ...]:
    """`{\\an8}` and its kin place the cue. Every other ASS override stays text."""
    place = Place()
    if match := _ALIGNMENT.search(text):
        row, column = divmod(int(match[1]) - 1, 3)
        y = 1 - row / 2
        place = Place(align=column / 2, y=y if row else None, anchor=y)
    text = _tidy(_ALIGNMENT.sub("", text))
    not_drawn = ["font faces and sizes"] if _FONT_FACE_OR_SIZE.search(text) else []
    return make_cues(_spans(text, _SRT_TAG, Look(), _restyle_subrip), place, not_drawn)


def webvtt_spans(text: str, cue_id: str, sheet: StyleSheet) -> Iterator[Span]:
    @cache
    def restyle(look: Look, tag: str, rest: str) -> Look:
        classes, _, annotation = rest.replace("\t", " ").partition(" ")
        names = classes.split(".")[1:]
        if tag == "rt":
            look = look._replace(size=look.size * 0.6)
        for name in names:
            if name in BASIC_COLOURS:
                look = look._replace(colour=BASIC_COLOURS[name])
            elif name.startswith("bg_") and name[3:] in BASIC_COLOURS:
                look = look._replace(background=BASIC_COLOURS[name[3:]])
        node = Node(tag, frozenset(names), " ".join(annotation.split()))
        return sheet.apply(_restyle_subrip(look, tag, rest), node)

    return _spans(_tidy(text), _WEBVTT_TAG, sheet.apply(Look(), Node(id=cue_id)), restyle)


def _tidy(text: str) -> str:
    lines = (re.sub(r"[ \t]+", " ", line).strip() for line in text.splitlines())
    return "\n".join(filter(None, lines))


def _restyle_subrip(look: Look, tag: str, rest: str) -> Look:
    if tag in _SWITCHES:
        return look._replace(**{_SWITCHES[tag]: True})  # type: ignore[arg-type]
    if tag == "font" and (match := _FONT_COLOUR.search(rest)):
        return look._replace(colour=parse_colour(match[1] or match[2] or "") or look.colour)
    return look


def _spans(text: str, tags: re.Pattern[str], base: Look, restyle: _Restyle) -> Iterator[Span]:
    opened: list[tuple[str, str]] = []
    looks = [base]  # one more than `opened`
    position = 0
    for match in islice(tags.finditer(text), _MOST_TAGS):
        yield Span(_unescape(text[position : match.start()]), looks[-1])
        position = match.end()
        closing, tag, rest = match[1], match[2].lower(), match[3]
        names = [name for name, _ in opened]
        if tag == "br":
            yield Span("\n", looks[-1])
        elif closing and tag in names:
            # Tags that were closed out of order stay in force.
            depth = len(names) - 1 - names[::-1].index(tag)
            del opened[depth], looks[depth + 1 :]
            for still_open in opened[depth:]:
                looks.append(restyle(looks[-1], *still_open))
        elif tag and not closing and len(opened) < _DEEPEST:
            opened.append((tag, rest))
            looks.append(restyle(looks[-1], tag, rest))
    yield Span(_unescape(text[position:]), looks[-1])


def _unescape(text: str) -> str:
    if "&" not in text:
        return text
    import html

    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), text)
