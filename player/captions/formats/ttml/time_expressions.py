"""Parses TTML time expressions, and a few invalid forms that real files use."""

import re
from collections.abc import Callable
from functools import cache
from typing import Any
from xml.etree.ElementTree import Element

from ttconv.imsc import attributes

_CLOCK = re.compile(r"(?:(?:(\d{1,6}):)?([0-5]?\d):|(?=\d))(\d{1,9})(?:[.,](\d{1,20}))?", re.ASCII)
_ONE_DIGIT = re.compile(r"(?<![\d.])\d(?=:)|(?<=:)\d(?!\d)")

TimeParser = Callable[[str], float]


def time_parser(root_attributes: dict[str, str]) -> TimeParser:
    """Return a function that converts this document's time expressions to milliseconds."""
    root = Element("tt", root_attributes)

    def parse(expression: str) -> float:
        expression = expression.strip()[:40]
        if clock := _CLOCK.fullmatch(expression):  # many times quicker than ttconv's fractions
            seconds = (int(clock[1] or 0) * 60 + int(clock[2] or 0)) * 60 + int(clock[3])
            return seconds * 1000 + float(f"0.{clock[4] or 0}") * 1000
        expression = _ONE_DIGIT.sub(r"0\g<0>", expression)
        return float(attributes.parse_time_expression(context(), expression, False) * 1000)

    @cache
    def context() -> Any:
        return attributes.TemporalAttributeParsingContext(
            frame_rate=attributes.FrameRateAttribute.extract(root),
            tick_rate=attributes.TickRateAttribute.extract(root),
            time_base=attributes.TimeBaseAttribute.extract(root),
            drop_mode=attributes.DropModeAttribute.extract(root),
        )

    return parse
