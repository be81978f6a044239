"""Holds a caller's values to their annotations, so that a wrong type is named at once."""

import os
from collections.abc import Callable, Sequence
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

from player.errors import UsageError

_WIDER = {int: Integral, float: Real}  # numpy's numbers count
_WORDS: dict[object, str] = {
    bool: "True or False",
    int: "a whole number",
    float: "a number",
    str: "text",
    os.PathLike: "a path",
    Callable: "a function",
    NoneType: "None",
}


def check_type(name: str, value: object, annotation: Any) -> None:
    """The message never quotes the value, which may be a key."""
    if not _fits(value, annotation):
        raise UsageError(f"{name} cannot be this {type(value).__name__}; give {_say(annotation)}")


def _fits(value: object, annotation: Any) -> bool:
    kind, parts = get_origin(annotation) or annotation, get_args(annotation)
    if kind in (Union, UnionType):
        return any(_fits(value, part) for part in parts)
    if kind is Literal:
        return isinstance(value, str) and value in parts
    if kind is bool:  # not text, since "no" would count as true
        return value is None or isinstance(value, Real) or type(value).__name__ == "bool"
    if kind not in (tuple, Sequence):
        return isinstance(value, _WIDER.get(kind, kind))
    if not isinstance(value, Sequence) or isinstance(value, str | bytes):
        return False
    items = parts if kind is tuple else parts * len(value)
    return len(items) == len(value) and all(map(_fits, value, items))


def _say(annotation: Any) -> str:
    kind, parts = get_origin(annotation) or annotation, get_args(annotation)
    if kind in (Union, UnionType, Literal):
        return " or ".join(map(repr if kind is Literal else _say, parts))
    if kind is tuple:
        return f"a pair, each {_say(parts[0])}"
    if kind is Sequence:
        return f"a list, even of one item, each {_say(parts[0])}"
    return _WORDS.get(kind) or kind.__name__
