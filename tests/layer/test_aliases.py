"""The layer takes two names for one function exactly where Vulkan's registry does."""

import os
import re
from pathlib import Path
from xml.etree import ElementTree

CORE = Path(__file__).parents[2] / "layer/core"
REGISTRY = Path(os.environ.get("VULKAN_SDK", "/usr"), "share/vulkan/registry/vk.xml")


def test_the_table_of_aliases_agrees_with_the_registry():
    """Names that are newer than the installed registry are left out of the comparison."""
    original = {
        command.get("name") or command.findtext("proto/name"): command.get("alias")
        or command.findtext("proto/name")
        for command in ElementTree.parse(REGISTRY).findall("commands/command")
    }
    rows = [
        {stem + suffix for suffix in re.findall(r'"(\w*)"', suffixes)}
        for stem, suffixes in re.findall(
            r'\{"(vk\w+)", \{(.*)\}\}', (CORE / "aliases.c").read_text()
        )
    ]
    used = {f"vk{name}" for name in re.findall(r"X\((\w+)\)", (CORE / "dispatch.h").read_text())}
    assert len(used & original.keys()) > 150
    for name in used & original.keys():
        ours = next((row for row in rows if name in row), {name})
        theirs = {other for other in original if original[other] == original[name]}
        assert ours & original.keys() == theirs
