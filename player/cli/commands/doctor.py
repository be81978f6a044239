"""`pplay doctor`: what each device and surface offers, as tables or JSON."""

import argparse
from collections.abc import Iterator, Mapping
from typing import Any

from player.cli.console import print_json, say
from player.cli.flags.gpu_flags import add_gpu_arguments, gpu_options_from
from player.cli.tables import Block, Cell, heading, paragraph, show, table
from player.diagnostics.doctor.findings import diagnose
from player.errors import DeviceError, ProtectionError
from player.host.text_files import format_size

_Facts = Mapping[str, Any]

_LEVEL_STYLES = {"hardware": "bold green", "emulated": "bold yellow", "off": "bold red"}
# Each feature's extension, and what happens without the feature.
_FEATURES = {
    "protectedMemory": (None, "level hardware is unavailable"),
    "protectedNoFault": (None, "an audit on hardware can try nothing"),
    "pipelineProtectedAccess": ("VK_EXT_pipeline_protected_access", "pipelines are unflagged"),
    "zeroInitializeDeviceMemory": ("VK_EXT_zero_initialize_device_memory", "images are cleared"),
    "synchronization2": ("VK_KHR_synchronization2", "submits use VkProtectedSubmitInfo"),
    "presentWait": ("VK_KHR_present_wait", "refreshes are not seen, and lateness is estimated"),
    "samplerYcbcrConversion": (None, "--video-path ycbcr is refused"),
}
_SANDBOX_NEEDS = {
    "seccomp": "libseccomp2, and a kernel with CONFIG_SECCOMP_FILTER",
    "landlock": "Linux 5.13 or later, with landlock in its lsm= list",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON instead of tables")
    add_gpu_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    document = diagnose(gpu_options_from(arguments), say)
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


def _blocks(document: _Facts) -> Iterator[Block]:
    devices = document["devices"]
    if document["loader_errors"]:
        yield heading("The Vulkan loader reports", *document["loader_errors"])
    for device in devices:
        yield from _device(device)
        if len(devices) > 1:
            yield _choices(device["outputs"], f"With --device {device['index']}", named=False)
        yield from (paragraph(f"Remedy: {remedy}") for remedy in device["remedies"])
        yield from (paragraph(f"Warning: {warning}", "yellow") for warning in device["warnings"])
    if isolation := document["isolation"]:
        yield from _isolation(isolation)
    if document["outputs"]:
        yield heading(f"What --protection {document['requested']} gives")
        yield _choices(document["outputs"], "Output", named=len(devices) > 1)


def _isolation(facts: _Facts) -> Iterator[Block]:
    if not facts["available"]:
        yield heading("--isolate is unavailable", facts["reason"])
        return
    wait = "sync files" if facts["synchronization"] == "sync-file" else "a wait for a fence"
    yield heading("What --isolate gives", f"Images are shared as {facts['handles']}, with {wait}.")
    yield table(
        ("Decoder's sandbox", "In force", "It needs"),
        (
            (name, _yes(name in facts["sandbox"]), needs * (name in facts["missing"]))
            for name, needs in _SANDBOX_NEEDS.items()
        ),
    )


def _yes(value: bool) -> Cell:
    return paragraph("yes", "green") if value else paragraph("no", "dim")


def _device(device: _Facts) -> Iterator[Block]:
    yield heading(
        f"Device {device['index']}: {device['name']}",
        f"{device['type']}, Vulkan {device['vulkan']}, driver {device['driver']}",
        f"UUID {device['uuid']}",
    )
    if device["through_layer"]:
        yield paragraph("These are the emulation layer's answers, not the driver's.", "yellow")
    if layers := ", ".join(device["other_layers"]):
        yield paragraph(f"Other active layers, which may change these answers: {layers}")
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
    if device["protected_formats"]:
        yield from _protected_formats(device)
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


def _protected_formats(device: _Facts) -> Iterator[Block]:
    formats, buffers = device["protected_formats"], device["protected_buffers"]
    uses = ("sampled", "linear_filter", "render_target", "ycbcr_conversion")
    yield table(
        ("Protected format", "Sampled", "Linear filter", "Render target", "YCbCr conversion"),
        (
            (each["name"], *("" if each[use] is None else _yes(each[use]) for use in uses))
            for each in formats
        ),
    )
    rows = [(f"{each['name']} image", each) for each in formats if each["sampled"]]
    yield table(
        ("Protected handle", "Opaque fd", "dma-buf"),
        (
            (name, _sharing(each["opaque_fd"]), _sharing(each["dma_buf"]))
            for name, each in [*rows, ("buffer", buffers)]
        ),
    )
    # Many formats have the same modifiers, so they share a row.
    names_by_modifiers: dict[str, list[str]] = {}
    for each in formats:
        if modifiers := ", ".join(modifier["modifier"] for modifier in each["modifiers"]):
            names_by_modifiers.setdefault(modifiers, []).append(each["name"])
    if names_by_modifiers:
        yield table(
            ("Protected dma-buf", "DRM format modifiers (0x0 is linear)"),
            ((", ".join(names), modifiers) for modifiers, names in names_by_modifiers.items()),
        )


def _sharing(handle: _Facts) -> Cell:
    if not (ways := [way for way in ("export", "import") if handle[way]]):
        return _yes(False)
    return paragraph(", ".join(ways) + " (dedicated)" * handle["dedicated_only"], "green")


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
