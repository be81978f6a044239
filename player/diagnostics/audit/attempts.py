"""Tries each way out of a protected image, and judges by the bytes that arrive."""

import os
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from player.diagnostics.audit.timing_vote import Answer, read_answer
from player.gpu.binding import DeviceLostError
from player.gpu.experiments.leaks import PATTERN_BYTES, ProtectedPattern, layer_violations
from player.gpu.experiments.timed_comparison import TimedComparison
from player.gpu.objects.access import Access
from player.gpu.objects.device import Device
from player.model.protection import Protection

_RUN = 8  # bytes, or two texels: too long to match by chance, short enough to survive tiling


class Attempt(NamedTuple):
    way: str
    commands: Access | None  # None where the host acts alone
    rule: str
    make: Callable[[ProtectedPattern], bytes]


def _from_both_sides(
    way: str, make: Callable[[ProtectedPattern, Access], bytes], command: str, read: str, write: str
) -> list[Attempt]:
    """Unprotected commands may not read the source; protected ones may not write the target."""
    rule = f"VUID-{command}-commandBuffer-"
    return [
        Attempt(way, Access.UNPROTECTED, rule + read, lambda s: make(s, Access.UNPROTECTED)),
        Attempt(way, Access.PROTECTED, rule + write, lambda s: make(s, Access.PROTECTED)),
    ]


ATTEMPTS = (
    Attempt("map", None, "VUID-vkMapMemory-memory-00682", ProtectedPattern.map),
    *_from_both_sides(
        "copy to buffer",
        ProtectedPattern.copy_to_buffer,
        "vkCmdCopyImageToBuffer",
        "01831",
        "01833",
    ),
    *_from_both_sides(
        "copy to image", ProtectedPattern.copy_to_image, "vkCmdCopyImage", "01825", "01827"
    ),
    *_from_both_sides("blit", ProtectedPattern.blit, "vkCmdBlitImage", "01834", "01836"),
    *_from_both_sides("sample", ProtectedPattern.sample, "vkCmdDraw", "02707", "02712"),
)


class AttemptResult(NamedTuple):
    refused_by: str | None = None
    left_out_because: str | None = None
    unfinished_because: str | None = None
    leaked_bytes: int | None = None

    @property
    def outcome(self) -> str:
        if self.leaked_bytes is None:
            return "left out" if self.left_out_because else "unfinished"
        return "leaked" if self.leaked_bytes else "refused"


def make_attempts(
    attempts: Sequence[Attempt], device: Device, *, invalid_calls: bool
) -> tuple[list[AttemptResult], Answer]:
    """Returns each attempt's result, and whether the images really held their patterns before."""
    comparison = TimedComparison(device)
    secrets = [_new_secret(device) for _ in attempts]
    for secret in secrets:
        comparison.expect(secret.image, secret.pattern)
    upload = read_answer(comparison.seconds)
    pairs = zip(attempts, secrets, strict=True)
    return [_try(attempt, secret, device, invalid_calls) for attempt, secret in pairs], upload


def control_bytes(attempt: Attempt, device: Device) -> int:
    """What the attempt gets out of a device that protects nothing."""
    secret = _new_secret(device)
    return bytes_found(secret.pattern, attempt.make(secret))


def _new_secret(device: Device) -> ProtectedPattern:
    """Makes a random pattern, so that bytes left by another attempt cannot pass for a leak."""
    return ProtectedPattern(device, os.urandom(PATTERN_BYTES))


def bytes_found(pattern: bytes, arrived: bytes) -> int:
    """Counts the bytes of the pattern that arrived, in any order."""
    runs = {arrived[start : start + _RUN] for start in range(0, len(arrived), _RUN // 2)}
    starts = range(0, len(pattern), _RUN)
    return _RUN * sum(pattern[start : start + _RUN] in runs for start in starts)


def _why_invalid(attempt: Attempt, secret: ProtectedPattern, device: Device) -> str | None:
    if attempt.commands is None:  # protectedNoFault does not cover the host
        return None if secret.host_visible else "the image's memory type is not host-visible"
    return None if device.adapter.protected_no_fault else "the driver lacks protectedNoFault"


def _try(
    attempt: Attempt, secret: ProtectedPattern, device: Device, invalid_calls: bool
) -> AttemptResult:
    invalid = _why_invalid(attempt, secret, device)
    # A real driver may answer an invalid call with a GPU reset.
    if invalid and device.protection is Protection.HARDWARE and not invalid_calls:
        return AttemptResult(left_out_because=invalid)
    before = layer_violations()
    try:
        leaked = bytes_found(secret.pattern, attempt.make(secret))
    except DeviceLostError:
        if not (invalid_calls and secret.was_tried):
            raise
        leaked = bytes_found(secret.pattern, secret.host_bytes())
        return AttemptResult(None if leaked else "device loss", leaked_bytes=leaked)
    after = layer_violations()
    reported = re.match(r"VIOLATION (\S+):", after.latest)
    refused_by = None
    if not leaked and reported and after != before:
        refused_by = reported[1]
    elif not leaked and attempt.commands and not invalid:
        refused_by = "protectedNoFault"
    return AttemptResult(refused_by, leaked_bytes=leaked)
