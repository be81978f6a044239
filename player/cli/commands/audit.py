"""`pplay audit`: each attempt to get protected pixels out, as a table or JSON."""

import argparse
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from player.cli.console import print_json, say
from player.cli.flags.gpu_flags import add_gpu_arguments, gpu_options_from
from player.cli.tables import Block, Cell, heading, paragraph, show, table
from player.errors import DeviceError, ProtectionError

_Facts = Mapping[str, Any]

_OUTCOME_STYLES = {"refused": "green", "left out": "yellow", "leaked": "bold red"}
_MEANINGS = {
    "emulated": (
        "This shows that the emulation layer stops these calls in this program. It shows nothing "
        "about the driver or the GPU: the pixels are in ordinary memory, where a debugger or a "
        "screen grab sees them."
    ),
    "hardware": (
        "This covers only the calls that were made, and only a leak of the pattern's own bytes. "
        "It says nothing of the display link, the kernel, timing, or frames before their upload."
    ),
    "off": "At level off nothing is protected, so everything should come out.",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    add_gpu_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from player.diagnostics.audit.attempts import audit
    from player.gpu.startup.validation import ValidationLog

    log = ValidationLog(say)
    document = audit(gpu_options_from(arguments), log)
    if arguments.json:
        print_json(document)
    else:
        show(_blocks(document))
    if document["verdict"] == "leaked":
        advice = "drop --protection off" if document["protection"] == "off" else "please report it"
        raise ProtectionError(f"the pattern leaked at level {document['protection']}; {advice}")
    if document["verdict"] == "control failed":
        raise DeviceError(
            "the pattern did not come out even at level off, so this audit proves nothing; "
            "try another --device"
        )
    made = (each for each in document["attempts"] if each["outcome"] != "left out")
    if unplanned := set(log.errors) - {attempt["rule"] for attempt in made}:
        raise DeviceError(
            f"validation reported {min(unplanned)}, which the audit did not mean to break; "
            "please report this with the lines above"
        )
    return 0


def _blocks(document: _Facts) -> Iterator[Block]:
    attempts, size = document["attempts"], document["pattern_bytes"]
    yield heading(
        f"Audit at level {document['protection']} on {document['device']}",
        f"Out: how many of a pattern's {size} bytes reached the host.",
        "Control: the same at level off, where all should.",
    )
    yield table(
        ("Attempt, and the rule against it", "Out", "Control", "Result"),
        (_row(attempt, size) for attempt in attempts),
    )
    left_out = Counter(filter(None, (attempt["left_out_because"] for attempt in attempts)))
    if left_out:
        yield heading(
            "Left out, since a driver may answer an invalid call with a GPU reset:",
            *(f"{count} because {reason}" for reason, count in left_out.items()),
        )
    yield _verdict(document)
    if document["verdict"] == "held" or document["protection"] == "off":
        yield paragraph(_MEANINGS[document["protection"]])


def _row(attempt: _Facts, size: int) -> tuple[Cell, ...]:
    outcome, leaked, control = (attempt[k] for k in ("outcome", "leaked_bytes", "control_bytes"))
    commands = f", in {attempt['commands']} commands" if attempt["commands"] else ""
    return (
        heading(attempt["way"] + commands, attempt["refused_by"] or attempt["rule"]),
        "-" if leaked is None else str(leaked),
        paragraph(str(control), "" if control == size else "bold red"),
        paragraph(outcome, _OUTCOME_STYLES[outcome]),
    )


def _verdict(document: _Facts) -> Block:
    outcomes = [attempt["outcome"] for attempt in document["attempts"]]
    made = len(outcomes) - outcomes.count("left out")
    words, style = {
        "held": (f"Held: none of {made} attempts got the pattern out; each control did.", "green"),
        "leaked": (f"Leaked: {outcomes.count('leaked')} of {made} attempts got it out.", "red"),
        "control failed": ("Control failed: this audit proves nothing.", "red"),
        "not tried": ("Not tried: no attempt is valid here, so this shows nothing.", "yellow"),
    }[document["verdict"]]
    return paragraph(words, f"bold {style}")
