"""`pplay bench`: measure what protection costs, as tables, JSON and a page."""

import argparse
import os
import sys
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from player.cli.console import aligned, print_result, say
from player.cli.flags.gpu_flags import add_gpu_arguments, gpu_options_from
from player.diagnostics.bench import plan
from player.diagnostics.bench.results import phrases
from player.diagnostics.bench.results.answer import CAPACITY_TITLE, TITLE, answer, capacity_answer
from player.diagnostics.bench.results.compare import StoredRun
from player.diagnostics.bench.results.document import Document, picture_problem, to_json
from player.diagnostics.bench.results.page import render_page
from player.errors import DeviceError, UsageError, printable
from player.host.output_files import check_output, write_file

REGRESSION_EXIT_CODE = 8
_WIDTH = 100  # of the answer's lines


def add_arguments(parser: argparse.ArgumentParser) -> None:
    what = parser.add_argument_group("what to measure")
    what.add_argument(
        "--quick", action="store_true", help="every measure at 720p and 8 bits, with fewer rounds"
    )
    what.add_argument(
        "--measure",
        action="append",
        default=[],
        choices=plan.MEASURES,
        metavar="NAME",
        help=f"only this one (repeatable): {', '.join(plan.MEASURES)}",
    )
    what.add_argument(
        "--size",
        action="append",
        default=[],
        help=f"only this picture size (repeatable): {', '.join(plan.SIZES)} or WxH",
    )
    what.add_argument(
        "--bits",
        action="append",
        default=[],
        type=int,
        choices=plan.BITS,
        help="only this bit depth (repeatable)",
    )
    what.add_argument(
        "--rounds",
        type=int,
        metavar="N",
        help=f"exactly N rounds of each, from {plan.FEWEST_ROUNDS}; more give narrower intervals",
    )
    what.add_argument(
        "--display",
        action="store_true",
        help="measure present straight to the monitor, through VK_KHR_display",
    )
    what.add_argument(
        "--sustain",
        type=float,
        metavar="MINUTES",
        help="afterwards, play without a pause for this long, and show how the frame rate drifts",
    )
    files = parser.add_argument_group("files")
    files.add_argument("--json", type=Path, metavar="F", help="write the results and raw samples")
    files.add_argument("--html", type=Path, metavar="F", help="write one page with charts")
    files.add_argument(
        "--compare",
        type=Path,
        metavar="OLD.json",
        help=f"exit with {REGRESSION_EXIT_CODE} if anything is measurably worse than in that run",
    )
    add_gpu_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    wanted = plan.make_plan(
        arguments.quick,
        arguments.measure,
        arguments.size,
        arguments.bits,
        arguments.rounds,
        arguments.display,
        arguments.sustain,
    )
    options = gpu_options_from(arguments)
    _check_outputs(arguments)
    earlier = StoredRun(arguments.compare) if arguments.compare else None

    from player.diagnostics.bench.run import run_benchmark

    with _progress_bar() as progress:
        document = run_benchmark(wanted, options, say, progress, earlier)
    comparison, problem = None, picture_problem(document["picture"])
    try:
        comparison = earlier.compare(document) if earlier and not problem else None
    finally:  # whatever fails now, minutes of measuring are not lost
        try:
            if arguments.json:
                write_file(arguments.json, to_json(document).encode())
            if arguments.html:
                page = render_page(document, comparison)
                write_file(arguments.html, page.encode(errors="replace"))
        finally:
            _print(_report(document))
    if problem:
        raise DeviceError(f"no verdict: {problem}; `pplay audit` shows the stages that fail")
    if comparison:
        _print(["", f"Against {arguments.compare}", *comparison.lines()])
    return REGRESSION_EXIT_CODE if comparison and comparison.regressions else 0


def _check_outputs(arguments: argparse.Namespace) -> None:
    outputs = [path for path in (arguments.json, arguments.html) if path]
    for path in outputs:
        check_output(path, [arguments.compare] if arguments.compare else [])
    if len({os.path.realpath(path) for path in outputs}) < len(outputs):
        raise UsageError("--json and --html name the same file; give each its own")


@contextmanager
def _progress_bar() -> Iterator[Callable[[str, float], None]]:
    """The calling thread draws the bar between rounds, so drawing it is never timed."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    columns = (BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), "{task.description}")
    console = Console(stderr=True)
    with Progress(
        *columns,
        console=console,
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_interactive,
    ) as bar:
        task = bar.add_task("", total=100)
        shown = ("", 0)

        def show(case: str, done: float) -> None:
            nonlocal shown
            if not console.is_interactive and case != shown[0]:
                say(f"{done:4.0%} {case}")
            if (now := (case, int(100 * done))) != shown:
                shown = now
                bar.update(task, description=case, completed=now[1], refresh=True)

        yield show


def _print(lines: Sequence[str]) -> None:
    text = "\n".join(map(printable, lines))
    has_unicode = sys.stdout and "utf" in sys.stdout.encoding.lower()
    print_result(text if has_unicode else text.replace("µ", "u"))


def _wrapped(entries: Sequence[tuple[str, str]]) -> Iterator[str]:
    width = max(12, *(len(name) for name, _ in entries)) + 2
    for name, words in entries:
        yield from textwrap.wrap(
            words,
            _WIDTH,
            initial_indent=f"  {name:<{width}}",
            subsequent_indent=" " * (width + 2),
            break_on_hyphens=False,
        )


def _report(document: Document) -> list[str]:
    lines = [*document["notices"], ""] if document["notices"] else []
    lines += [TITLE, *_wrapped(answer(document))]
    if capacity := capacity_answer(document):
        lines += ["", CAPACITY_TITLE, *_wrapped(capacity)]
    lines += ["", *aligned(phrases.facts(document))]
    if document["variants"]:
        titles, rows = phrases.setups(document)
        lines += ["", *aligned([titles, *rows])]
    for _, heading, tables in phrases.cases(document):
        cells = []
        for table in tables:
            cells.append(table.titles)
            for variant, times in table.variants.items():
                cells += phrases.rows(f"  {variant}", times)
        lines += ["", heading, *aligned(cells, right=(1, 2))]
    if sustained := document.get("sustained"):
        heading, titles, rows = phrases.sustained(sustained)
        lines += ["", heading, *aligned([titles, *rows], right=range(len(titles)))]
    if left_out := phrases.left_out(document):
        lines += ["", "Left out", *(f"  {line}" for line in left_out)]
    return [*lines, "", *phrases.METHOD.replace(". ", ".\n").splitlines()]
