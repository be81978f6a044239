"""`pplay doctor`: what each device and surface offers, as tables or JSON."""

import argparse
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from player.cli.console import print_json, print_result, printable, say
from player.cli.gpu import add_gpu_arguments, gpu_options_from
from player.diagnostics.doctor import examine
from player.errors import DeviceError, ProtectionError
from player.text import format_size

Block = Text | Table
Cell = str | Text
_Facts = Mapping[str, Any]

_LEVEL_STYLES = {"hardware": "bold green", "emulated": "bold yellow", "off": "bold red"}
# Each feature's extension, and what happens without the feature.
_FEATURES = {
    "protectedMemory": (None, "level hardware is unavailable"),
    "protectedNoFault": (None, "an audit on hardware can try nothing"),
    "pipelineProtectedAccess": ("VK_EXT_pipeline_protected_access", "pipelines are unflagged"),
    "zeroInitializeDeviceMemory": ("VK_EXT_zero_initialize_device_memory", "images are cleared"),
    "synchronization2": ("VK_KHR_synchronization2", "submits use VkProtectedSubmitInfo"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON instead of tables")
    add_gpu_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    document = examine(gpu_options_from(arguments), say)
    if arguments.json:
        print_json(document)
    else:
        show(_blocks(document))
    if document["problems"]:
        raise DeviceError("; ".join(document["problems"]))
    if not any(choice["protection"] for choice in document["outputs"].values()):
        failure = ProtectionError if document["requested"] == "hardware" else DeviceError
        raise failure(document["outputs"]["headless"]["reason"])
    return 0


def show(blocks: Iterable[Block]) -> None:
    # rich only lays out: it would answer a closed pipe or a full disk in its own way.
    terminal = Console()
    page = io.TextIOWrapper(io.BytesIO(), terminal.encoding, "backslashreplace")
    console = Console(
        file=page, force_terminal=terminal.is_terminal, width=terminal.width, highlight=False
    )
    for block in blocks:
        console.print(block)
        console.line()
    page.seek(0)
    if lines := page.read().rstrip().splitlines():
        print_result("\n".join(line.rstrip() for line in lines))


def paragraph(words: str, style: str = "") -> Text:
    """A driver's words stay text: neither markup nor control characters."""
    return Text(printable(words), style)


def heading(title: str, *details: str) -> Text:
    return Text("\n").join([paragraph(title, "bold"), *map(paragraph, details)])


def table(titles: Sequence[str], rows: Iterable[Sequence[Cell]]) -> Table:
    columns = (Column(title, overflow="fold") for title in titles)
    made = Table(
        *columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0)
    )
    for row in rows:
        made.add_row(*(paragraph(cell) if isinstance(cell, str) else cell for cell in row))
    return made


def _blocks(document: _Facts) -> Iterator[Block]:
    devices = document["devices"]
    if document["loader_errors"]:
        yield heading("The Vulkan loader reports", *document["loader_errors"])
    for device in devices:
        yield from _device(device)
        if len(devices) > 1:
            yield _choices(device["outputs"], f"With --device {device['index']}", named=False)
        yield from (paragraph(f"Remedy: {remedy}") for remedy in device["remedies"])
    if document["outputs"]:
        yield heading(f"What --protection {document['requested']} gives")
        yield _choices(document["outputs"], "Output", named=len(devices) > 1)


def _yes(value: bool) -> Cell:
    return paragraph("yes", "green") if value else paragraph("no", "dim")


def _device(device: _Facts) -> Iterator[Block]:
    yield heading(
        f"Device {device['index']}: {device['name']}",
        f"{device['type']}, Vulkan {device['vulkan']}, driver {device['driver']}",
    )
    if device["through_layer"]:
        yield paragraph("These are the emulation layer's answers, not the driver's.", "yellow")
    yield table(("Feature", "Offered", "Without it"), _features(device))
    yield table(
        ("Queue family", "Queues", "Graphics", "Compute", "Protected"),
        (
            (str(family["index"]), str(family["count"]), *_flags(family, "graphics", "compute"))
            for family in device["queue_families"]
        ),
    )
    host = ("device_local", "host_visible", "host_coherent")
    yield table(
        ("Memory type", "Heap", "Device-local", "Host-visible", "Coherent", "Protected"),
        (
            (
                str(kind["index"]),
                f"{kind['heap']}: {format_size(kind['heap_size'])}",
                *_flags(kind, *host),
            )
            for kind in device["memory_types"]
        ),
    )
    if device["surfaces"]:
        yield table(
            ("Surface", "Families that present", "supportsProtected"),
            (
                (
                    name,
                    ", ".join(map(str, surface["queue_families"])) or "none",
                    _yes(surface["supportsProtected"]),
                )
                for name, surface in device["surfaces"].items()
            ),
        )


def _flags(record: _Facts, *names: str) -> list[Cell]:
    return [_yes(record[name]) for name in (*names, "protected")]


def _features(device: _Facts) -> Iterator[tuple[Cell, ...]]:
    for name, offered in device["features"].items():
        extension, fallback = _FEATURES[name]
        if not offered and device["extensions"].get(extension):
            fallback += "; the extension is listed, but its feature is false"
        yield name, _yes(offered), "" if offered else fallback


def _choices(outputs: _Facts, title: str, *, named: bool) -> Block:
    def row(name: str, choice: _Facts) -> tuple[Cell, ...]:
        level = choice["protection"]
        shown = paragraph(level or "unavailable", _LEVEL_STYLES.get(level, "dim"))
        return name, shown, *[choice["device"] or ""] * named, choice["reason"]

    titles = (title, "Level", *["Device"] * named, "Why")
    return table(titles, (row(*output) for output in outputs.items()))
