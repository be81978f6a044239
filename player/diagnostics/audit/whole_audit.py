"""`pplay audit`: the attempts, their two controls and the picture check, as one document."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

from player.diagnostics.audit.attempts import (
    ATTEMPTS,
    Attempt,
    AttemptResult,
    control_bytes,
    make_attempts,
)
from player.diagnostics.audit.own_process import attempt_alone
from player.diagnostics.audit.picture_check import StageCheck, check_pictures
from player.diagnostics.audit.timing_vote import worst
from player.gpu.experiments.leaks import PATTERN_BYTES
from player.gpu.objects.device import Device
from player.gpu.settings import GpuOptions
from player.gpu.startup.selection import DeviceSelection
from player.gpu.startup.validation import ValidationLog
from player.model.protection import Protection

_Facts = dict[str, Any]


def audit(options: GpuOptions, log: ValidationLog, *, invalid_calls: bool = False) -> _Facts:
    alone = [each for each in ATTEMPTS if invalid_calls and each.commands]
    together = [each for each in ATTEMPTS if each not in alone]
    with closing(DeviceSelection(options, log)) as selection, closing(Device(selection)) as device:
        level, adapter = selection.protection, selection.adapter
        found, upload = make_attempts(together, device, invalid_calls=False)
    results = dict(zip(together, found, strict=True))
    uploads: dict[Attempt, str | None] = dict.fromkeys(together, upload)
    # So that nothing below can choose another device or level.
    options = replace(options, protection=level.value, device=adapter.identity)
    checks = list(check_pictures(options, log))
    control = replace(options, protection=Protection.OFF.value)
    with closing(DeviceSelection(control, log)) as selection, closing(Device(selection)) as device:
        controls = [control_bytes(attempt, device) for attempt in ATTEMPTS]
    for attempt in alone:  # last, and with no device open here, since each may reset the GPU
        results[attempt], uploads[attempt] = attempt_alone(attempt, options, log)
    checks.insert(0, StageCheck("upload", worst(filter(None, uploads.values()))))
    picture = worst(check.picture for check in checks if check.picture)
    attempts = [
        {
            "way": attempt.way,
            "commands": attempt.commands and attempt.commands.value,
            "rule": attempt.rule,
            **_finding(results[attempt], uploads[attempt] == "right" and out == PATTERN_BYTES),
            "control_bytes": out,
        }
        for attempt, out in zip(ATTEMPTS, controls, strict=True)
    ]
    return {
        "format": 1,
        "protection": level.value,
        "device": adapter.name,
        "driver": adapter.driver,
        "protectedNoFault": adapter.protected_no_fault,
        "invalid_calls": invalid_calls,
        "pattern_bytes": PATTERN_BYTES,
        "attempts": attempts,
        "picture_checks": [check._asdict() for check in checks],
        "picture": picture,
        "verdict": _verdict(attempts, picture),
    }


def _finding(result: AttemptResult, controls_worked: bool) -> _Facts:
    """An attempt that got nothing out was refused only if there was something it could have got."""
    finding = {"outcome": result.outcome, **result._asdict()}
    if result.outcome == "refused" and not controls_worked:
        finding |= {"outcome": "inconclusive", "refused_by": None}
    return finding


def _verdict(attempts: Sequence[_Facts], picture: str) -> str:
    outcomes = {attempt["outcome"] for attempt in attempts}
    if "leaked" in outcomes:
        return "leaked"
    if picture != "right" or any(each["control_bytes"] != PATTERN_BYTES for each in attempts):
        return "control failed"
    if "unfinished" in outcomes:
        return "unfinished"
    return "held" if "refused" in outcomes else "not tried"
