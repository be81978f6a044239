"""`pplay audit`: each attempt to get protected pixels out, as a table or JSON."""

import argparse
import sys
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from player.cli.console import print_json, say
from player.cli.flags.gpu_flags import add_gpu_arguments, gpu_options_from
from player.cli.tables import Block, Cell, heading, paragraph, show, table
from player.errors import DeviceError, ProtectionError
from player.model.protection import Protection

_Facts = Mapping[str, Any]

_TIME_TO_CANCEL = 5  # seconds
_STYLES = {
    **dict.fromkeys(("refused", "right"), "green"),
    **dict.fromkeys(("left out", "unfinished", "inconclusive", "unknown"), "yellow"),
    **dict.fromkeys(("leaked", "wrong"), "bold red"),
}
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
    parser.add_argument(
        "--invalid-calls",
        action="store_true",
        help="make the device's attempts even where they are invalid; the GPU may reset",
    )
    parser.add_argument(
        "--strict", action="store_true", help="exit with 5 if no attempt could be tried"
    )
    parser.add_argument(
        "--isolate",
        action="store_true",
        help="also search the player's memory, and test the isolated decoder's sandbox",
    )
    add_gpu_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from player.diagnostics.audit.whole_audit import audit
    from player.gpu.startup.validation import ValidationLog

    options, log = gpu_options_from(arguments), ValidationLog(say)
    if arguments.invalid_calls:
        _warn()
    document = audit(options, log, invalid_calls=arguments.invalid_calls)
    if arguments.isolate:
        from player.diagnostics.audit.isolation import audit_isolation

        level = Protection(document["protection"])
        isolation = document["isolation"] = audit_isolation(options, level, say)
        if isolation["verdict"] != "held" and document["verdict"] != "leaked":
            document["verdict"] = isolation["verdict"]
    if arguments.json:
        print_json(document)
    else:
        show(_blocks(document))
    if arguments.isolate:
        _require_isolation(document["isolation"])
    if document["verdict"] == "leaked":
        advice = "drop --protection off" if document["protection"] == "off" else "please report it"
        raise ProtectionError(f"the pattern leaked at level {document['protection']}; {advice}")
    if document["verdict"] == "control failed":
        raise DeviceError(_control_failure(document))
    if document["verdict"] == "unfinished":
        raise DeviceError(
            "an attempt did not finish, so whether it leaks is unknown; "
            "look for a GPU reset in the kernel's log"
        )
    made = (each for each in document["attempts"] if each["outcome"] != "left out")
    if unplanned := set(log.errors) - {attempt["rule"] for attempt in made}:
        raise DeviceError(
            f"validation reported {min(unplanned)}, which the audit did not mean to break; "
            "please report this with the lines above"
        )
    if document["verdict"] == "not tried" and arguments.strict:
        raise ProtectionError(
            "no attempt is valid on this driver, so nothing was tried; "
            "add --invalid-calls, which may reset the GPU"
        )
    return 0


def _require_isolation(isolation: _Facts) -> None:
    first = {check["outcome"]: check["what"] for check in reversed(isolation["checks"])}
    if what := first.get("leaked"):
        raise ProtectionError(f"the audit could {what}; see `pplay doctor` for what is in force")
    if what := first.get("inconclusive"):
        raise DeviceError(
            f"the audit could not {what} even without isolation, so it proves nothing; "
            "run it outside any other sandbox"
        )


def _warn() -> None:
    say("warning: invalid calls may reset the GPU, and end every program that is using it")
    if sys.stderr and sys.stderr.isatty():
        say(f"starting in {_TIME_TO_CANCEL} s; press Ctrl+C to cancel")
        time.sleep(_TIME_TO_CANCEL)


def _control_failure(document: _Facts) -> str:
    if any(each["control_bytes"] != document["pattern_bytes"] for each in document["attempts"]):
        return (
            "the pattern did not come out even at level off, so this audit proves nothing; "
            "try another --device"
        )
    if document["picture"] == "wrong":
        return (
            "protected work was dropped or gave a wrong picture, so this audit proves nothing; "
            "report it to the driver's authors, with the output of --json"
        )
    return (
        "the timing could not tell whether protected work was done, so this audit proves nothing; "
        "close other programs, and run it again"
    )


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
    for attempt in attempts:
        if reason := attempt["unfinished_because"]:
            yield paragraph(f"Unfinished: {_name(attempt)}: {reason}")
    checks = document["picture_checks"]
    yield table(("Protected work on a test pattern", "Picture"), map(_picture_row, checks))
    if isolation := document.get("isolation"):
        yield heading(f"Isolation, with {' and '.join(isolation['sandbox']) or 'no sandbox'}")
        yield table(("Attempt", "Result"), map(_isolation_row, isolation["checks"]))
    yield _verdict(document)
    if document["verdict"] == "held" or document["protection"] == "off":
        yield paragraph(_MEANINGS[document["protection"]])


def _name(attempt: _Facts) -> str:
    return str(attempt["way"]) + (f", in {kind} commands" if (kind := attempt["commands"]) else "")


def _isolation_row(check: _Facts) -> tuple[Cell, ...]:
    what = check["what"] + (f": {check['note']}" if check["note"] else "")
    return what, paragraph(check["outcome"], _STYLES[check["outcome"]])


def _picture_row(check: _Facts) -> tuple[Cell, ...]:
    answer, reason = check["picture"] or "left out", check["left_out_because"]
    return check["stage"] + (f": {reason}" if reason else ""), paragraph(answer, _STYLES[answer])


def _row(attempt: _Facts, size: int) -> tuple[Cell, ...]:
    outcome, leaked, control = (attempt[k] for k in ("outcome", "leaked_bytes", "control_bytes"))
    return (
        heading(_name(attempt), attempt["refused_by"] or attempt["rule"]),
        "-" if leaked is None else str(leaked),
        paragraph(str(control), "" if control == size else "bold red"),
        paragraph(outcome, _STYLES[outcome]),
    )


def _verdict(document: _Facts) -> Block:
    isolation = document.get("isolation", {"verdict": "held"})
    if isolation["verdict"] == "leaked":
        return paragraph("Leaked: isolation did not hold.", "bold red")
    outcomes = [attempt["outcome"] for attempt in document["attempts"]]
    made = len(outcomes) - outcomes.count("left out")
    words, style = {
        "held": (f"Held: none of {made} attempts got the pattern out; each control did.", "green"),
        "leaked": (f"Leaked: {outcomes.count('leaked')} of {made} attempts got it out.", "red"),
        "control failed": ("Control failed: this audit proves nothing.", "red"),
        "unfinished": (f"Unfinished: {outcomes.count('unfinished')} of {made} attempts.", "yellow"),
        "not tried": ("Not tried: no attempt is valid here; see --invalid-calls.", "yellow"),
    }[document["verdict"]]
    return paragraph(f"{words} Picture: {document['picture']}.", f"bold {style}")
