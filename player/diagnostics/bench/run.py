"""A whole run: every case of a plan, gathered into one document."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from functools import partial

from player.diagnostics.audit.picture_check import check_pictures
from player.diagnostics.bench import capacity
from player.diagnostics.bench.cases import Case, Cases
from player.diagnostics.bench.machine import LoadMeter, describe_run
from player.diagnostics.bench.plan import Plan, Rounds
from player.diagnostics.bench.results import document as stored
from player.diagnostics.bench.results import phrases
from player.diagnostics.bench.results.compare import StoredRun
from player.diagnostics.bench.results.document import Document, LeftOut, ResultKey, Series
from player.diagnostics.bench.rounds import Unavailable, run_rounds
from player.diagnostics.bench.variants import Variants
from player.errors import DeviceError, Notify
from player.gpu.layer import DELAY_VARIABLE
from player.gpu.settings import GpuOptions
from player.gpu.startup.environment import loader_turn
from player.gpu.startup.validation import ValidationLog
from player.model.protection import Protection

Progress = Callable[[str, float], None]
"""Receives the name of the current case, and the share of the run that is done."""


def run_benchmark(
    plan: Plan,
    options: GpuOptions,
    notify: Notify,
    progress: Progress,
    earlier: StoredRun | None = None,
) -> Document:
    """Checks the picture, times every case, and returns the document.

    If the run could not be compared with `earlier`, it is refused before anything is measured.
    """
    log, load = ValidationLog(notify), LoadMeter()
    series: dict[ResultKey, Series] = {}
    left_out: list[LeftOut] = []
    with closing(Variants(options, log)) as variants:
        if earlier:
            earlier.require_same(variants.adapter.name, variants.protection)
        if variants.reason:
            notify(f"protection is {variants.protection}: {variants.reason}")
        progress("picture check", 0.0)
        picture = _check_picture(variants.options, log)
        is_right = picture == "right"
        builder = Cases(variants, notify)
        cases = builder.of(plan)
        for number, case in enumerate(cases):

            def advance(done: float, number: int = number, case: Case = case) -> None:
                progress(f"{case.measure} {case.workload}", (number + done) / len(cases))

            advance(0.0)
            _run_case(case, plan.rounds, advance, series, left_out)
        capacities = list(capacity.capacities(plan, variants, series if is_right else {}))
        sustained = None
        if plan.sustain_minutes and is_right:
            try:
                sustained = capacity.sustain(plan, variants, builder, partial(progress, "sustain"))
            except Unavailable as reason:
                left_out.append(
                    LeftOut(measure="sustain", workload="any", variant=None, reason=str(reason))
                )
    if log.errors:
        raise DeviceError(
            f"validation reported {len(log.errors)} errors, first {log.errors[0]}; "
            "please report this with the lines above"
        )
    if not series:
        raise DeviceError(
            f"cannot measure {left_out[0]['measure']}: {left_out[0]['reason']}; "
            "choose another --measure"
        )
    adapter = variants.adapter
    document = Document(
        format=1,
        notices=[],
        protection=variants.protection.value,
        device={"name": adapter.name, "kind": adapter.kind, "driver": adapter.driver},
        run=describe_run(options),
        busy=load.busy(),
        variants=variants.setups,
        results=stored.results_of(series, verdicts=is_right),
        left_out=left_out,
        picture=picture,
        capacity=capacities,
        sustained=sustained,
    )
    document["notices"] += _notices(document)
    return document


def _check_picture(options: GpuOptions, log: ValidationLog) -> str:
    """Runs the audit's picture check: a driver that skips protected work would look fast."""
    with loader_turn() as set_variable:
        # The check reads its answer from delays of milliseconds, which the layer's would drown.
        set_variable(DELAY_VARIABLE, "0")
        for check in check_pictures(options, log):
            if check.picture not in ("right", None):
                return str(check.picture)
    return "right"


def _run_case(
    case: Case,
    rounds: Rounds,
    progress: Callable[[float], None],
    series: dict[ResultKey, Series],
    left_out: list[LeftOut],
) -> None:
    def leave_out(variant: str | None, reason: str) -> None:
        left_out.append(
            LeftOut(measure=case.measure, workload=case.workload, variant=variant, reason=reason)
        )

    try:
        with ExitStack() as shared:
            candidates = case.candidates(shared)
            samples, reasons = run_rounds(candidates, rounds, progress)
    except Unavailable as reason:
        leave_out(None, str(reason))
        return
    for name, baselines, _ in candidates:
        if name in samples:
            series[ResultKey(case.measure, case.workload, name)] = Series(samples[name], baselines)
        else:
            leave_out(name, reasons[name])


def _notices(document: Document) -> Iterator[str]:
    if document["protection"] == Protection.EMULATED:
        yield "Emulated: these results measure the emulation layer, not protected hardware."
    if "validation" in document["run"]:
        yield "The validation layer was on, and its cost is in every time."
    if (busy := document["busy"]) and busy > stored.BUSY_LIMIT:
        yield f"Other programs took {busy:.0%} of the CPU time, so times are long and noisy."
    untimed = {
        result["measure"]: None
        for result in document["results"]
        if "host" in result and "gpu" not in result and result["variant"] != "split-queues"
    }
    if untimed:
        yield (
            f"GPU time is missing in {', '.join(untimed)}: "
            "the driver has no timestamps, or gave ones that cannot be true."
        )
    if any(name.startswith("gpu_") for name in document["run"]):
        yield (
            "The layer imitated a GPU, so GPU times are its settings. Only under `pplay emulate` "
            "is the baseline on that GPU too."
        )
    unsteady = [
        f"{result['measure']} {result['workload']} ({phrases.NAMES[clock]})"
        for result in document["results"]
        for clock, times in stored.times_of(result).items()
        if result["variant"].startswith(stored.CONTROL)
        and any(ratio["verdict"] in ("slower", "faster") for ratio in times["ratios"])
    ]
    if unsteady:
        yield (
            f"The baseline differed from itself in {', '.join(unsteady)}; "
            "distrust differences of that size there."
        )
