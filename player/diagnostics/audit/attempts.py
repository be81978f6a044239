"""`pplay audit`: tries each way out of a protected image, and judges by the bytes that arrive."""

import random
import re
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

from player.gpu.experiments.leaks import PATTERN_BYTES, Secret, layer_violations
from player.gpu.objects.access import Access
from player.gpu.objects.device import Device
from player.gpu.settings import GpuOptions
from player.gpu.startup.context import Context
from player.gpu.startup.validation import ValidationLog
from player.model.protection import Protection

_Facts = dict[str, Any]
_RUN = 8  # bytes, or two texels: too long to match by chance, short enough to survive tiling


class Attempt(NamedTuple):
    way: str
    commands: Access | None  # None where the host acts alone
    rule: str
    make: Callable[[Secret], bytes]


def _from_both_sides(
    way: str, make: Callable[[Secret, Access], bytes], command: str, read: str, write: str
) -> list[Attempt]:
    """Unprotected commands may not read the source; protected ones may not write the target."""
    rule = f"VUID-{command}-commandBuffer-"
    return [
        Attempt(way, Access.UNPROTECTED, rule + read, lambda s: make(s, Access.UNPROTECTED)),
        Attempt(way, Access.PROTECTED, rule + write, lambda s: make(s, Access.PROTECTED)),
    ]


ATTEMPTS = (
    Attempt("map", None, "VUID-vkMapMemory-memory-00682", Secret.map),
    *_from_both_sides(
        "copy to buffer", Secret.copy_to_buffer, "vkCmdCopyImageToBuffer", "01831", "01833"
    ),
    *_from_both_sides("copy to image", Secret.copy_to_image, "vkCmdCopyImage", "01825", "01827"),
    *_from_both_sides("blit", Secret.blit, "vkCmdBlitImage", "01834", "01836"),
    *_from_both_sides("sample", Secret.sample, "vkCmdDraw", "02707", "02712"),
)


def audit(options: GpuOptions, log: ValidationLog) -> _Facts:
    """The audit's document: every attempt at the level asked for, then again at level `off`."""
    with closing(Context(options, log)) as context, closing(Device(context)) as device:
        level, adapter = context.protection, context.adapter
        attempts = [_try(attempt, device, level) for attempt in ATTEMPTS]
    control = replace(options, protection=Protection.OFF.value, device=str(adapter.index))
    with closing(Context(control, log)) as context, closing(Device(context)) as device:
        for attempt, result in zip(ATTEMPTS, attempts, strict=True):
            pattern = _pattern(attempt, "control")
            with closing(Secret(device, pattern)) as secret:
                result["control_bytes"] = bytes_found(pattern, attempt.make(secret))
    return {
        "format": 1,
        "protection": level.value,
        "device": adapter.name,
        "driver": adapter.driver,
        "protectedNoFault": adapter.protected_no_fault,
        "pattern_bytes": PATTERN_BYTES,
        "attempts": attempts,
        "verdict": _verdict(attempts),
    }


def _pattern(attempt: Attempt, run: str) -> bytes:
    """Each is different, so that nothing left over from one attempt can count for another."""
    return random.Random(f"{attempt.rule} {run}").randbytes(PATTERN_BYTES)


def bytes_found(pattern: bytes, arrived: bytes) -> int:
    """How much of the pattern is there, in any order."""
    runs = {arrived[start : start + _RUN] for start in range(0, len(arrived), _RUN // 2)}
    starts = range(0, len(pattern), _RUN)
    return _RUN * sum(pattern[start : start + _RUN] in runs for start in starts)


def _why_invalid(attempt: Attempt, secret: Secret, device: Device) -> str | None:
    if attempt.commands is None:  # protectedNoFault does not cover the host
        return None if secret.host_visible else "the image's memory type is not host-visible"
    return None if device.adapter.protected_no_fault else "the driver lacks protectedNoFault"


def _try(attempt: Attempt, device: Device, level: Protection) -> _Facts:
    pattern = _pattern(attempt, "attempt")
    leaked = refused_by = None
    with closing(Secret(device, pattern)) as secret:
        invalid = _why_invalid(attempt, secret, device)
        # A real driver may answer an invalid call with a GPU reset.
        left_out = invalid if level is Protection.HARDWARE else None
        if not left_out:
            before = layer_violations()
            leaked = bytes_found(pattern, attempt.make(secret))
            after = layer_violations()
            reported = re.match(r"VIOLATION (\S+):", after.latest)
            if not leaked and reported and after != before:
                refused_by = reported[1]
            elif not leaked and attempt.commands and not invalid:
                refused_by = "protectedNoFault"
    return {
        "way": attempt.way,
        "commands": attempt.commands and attempt.commands.value,
        "rule": attempt.rule,
        "outcome": "left out" if left_out else "leaked" if leaked else "refused",
        "refused_by": refused_by,
        "left_out_because": left_out,
        "leaked_bytes": leaked,
    }


def _verdict(attempts: Sequence[_Facts]) -> str:
    outcomes = {attempt["outcome"] for attempt in attempts}
    if "leaked" in outcomes:
        return "leaked"
    if any(attempt["control_bytes"] != PATTERN_BYTES for attempt in attempts):
        return "control failed"
    return "held" if "refused" in outcomes else "not tried"
