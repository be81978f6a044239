"""Describes what programs can depend on. `python -m tests.released.surface` prints it."""

import argparse
import importlib
import inspect
import json

import player
from player.cli.main import COMMANDS


def arguments(function):
    """Each as [name, kind, default], the default being null where the argument is required."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def api():
    """Every name's arguments, or None for one that is not called."""
    found = {}
    for name in player.__all__:
        thing = getattr(player, name)
        if name in ("Report", "Protection") or name.endswith("Error"):
            found[name] = None
            continue
        found[name] = arguments(thing)
        for member in dir(thing) if name == "Player" else ():
            if not member.startswith("_"):
                value = getattr(thing, member)
                found[f"{name}.{member}"] = arguments(value) if callable(value) else None
    found["ImageOverlay.update"] = arguments(player.ImageOverlay.update)
    return found | {f"Protection.{level.name}": None for level in player.Protection}


def flags():
    found = {}
    for command in COMMANDS:
        parser = argparse.ArgumentParser()
        importlib.import_module(f"player.cli.commands.{command}").add_arguments(parser)
        found[command] = {
            flag: action.nargs for action in parser._actions for flag in action.option_strings
        }
    return found


if __name__ == "__main__":
    sections = [
        f'"{title}": {{\n'
        + ",\n".join(f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in rows.items())
        for title, rows in (("api", api()), ("flags", flags()))
    ]
    print("{" + "\n},\n".join(sections) + "\n}}")
