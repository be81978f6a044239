"""What the device sustains with protection on: frame rates, upload speed, memory and drift."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing
from itertools import product
from math import prod
from statistics import median
from time import perf_counter

from player.diagnostics.bench.cases import Cases
from player.diagnostics.bench.plan import FRAME_MEASURES, Plan, Size, workload_name
from player.diagnostics.bench.results.document import (
    Capacity,
    Interval,
    ResultKey,
    Series,
    StreamMemory,
    Sustained,
    Timing,
    rounded,
)
from player.diagnostics.bench.rounds import Unavailable, warmed
from player.diagnostics.bench.trials.pictures import noise_frame
from player.diagnostics.bench.variants import Variants, refusal_as_unavailable
from player.gpu.output.targets import OffscreenTarget
from player.model.frames import PictureFormat
from player.render.renderer import Renderer
from player.render.scene import Scene

FRAME_RATES = (30, 60)
_INTERVALS = 10  # into which a sustained run is divided


def capacities(
    plan: Plan, variants: Variants, series: Mapping[ResultKey, Series]
) -> Iterator[Capacity]:
    """One entry for each workload, from the samples of the variant that playback would use."""
    if not set(plan.measures) & set(FRAME_MEASURES):
        return
    for size, bits in product(plan.sizes, plan.bits):
        workload = workload_name(size, bits)
        seconds = {
            key.measure: median(sample.total for sample in each.samples)
            for key, each in series.items()
            if (key.workload, key.variant) == (workload, variants.usual)
        }
        upload, playback = seconds.get("upload"), seconds.get("playback")
        composite = seconds.get("composite-overlay") or seconds.get("composite")
        rendering = upload and composite and upload + composite
        frame_seconds = playback or rendering
        samples = sum(map(prod, PictureFormat(*size).plane_sizes))
        frame_bytes = samples * (1 if bits == 8 else 2)
        yield Capacity(
            workload=workload,
            playback_fps=playback and rounded(1 / playback),
            rendering_fps=rendering and rounded(1 / rendering),
            fits={str(rate): frame_seconds * rate <= 1 for rate in FRAME_RATES}
            if frame_seconds
            else None,
            upload_gb_per_second=upload and rounded(frame_bytes / upload / 1e9),
            memory=_stream_memory(variants, size, bits),
        )


def _stream_memory(variants: Variants, size: Size, bits: int) -> StreamMemory | None:
    """Allocates what playback would, on a new device. None if that does not fit."""
    try:
        with (
            refusal_as_unavailable(),
            variants.device(variants.usual) as device,
            closing(Renderer(device, OffscreenTarget(device, size))) as renderer,
        ):
            renderer.prepare(Scene(noise_frame(size, bits)))
            held = {kind: count for kind, count in device.allocated.items() if kind.protected}
    except Unavailable:
        return None
    most_used = max(held, key=held.__getitem__)
    return StreamMemory(
        protected_bytes=sum(held.values()), heap=most_used.heap, heap_size=most_used.heap_size
    )


def sustain(
    plan: Plan, variants: Variants, cases: Cases, progress: Callable[[float], None]
) -> Sustained:
    """Runs the `playback` measure without a pause, on the plan's heaviest workload."""
    assert plan.sustain_minutes
    size, bits = max(plan.sizes, key=prod), max(plan.bits)
    seconds = 60 * plan.sustain_minutes
    intervals = []
    with ExitStack() as shared:
        (usual,) = (
            each for each in cases.playback(size, bits, shared) if each.name == variants.usual
        )
        trial = warmed(shared.enter_context(usual.prepare()))
        began = perf_counter()
        for number in range(1, _INTERVALS + 1):
            samples: list[Timing] = []
            while not samples or perf_counter() - began < seconds * number / _INTERVALS:
                samples.append(trial())
                progress(min((perf_counter() - began) / seconds, 1.0))
            gpu = [sample.gpu for sample in samples if sample.gpu]
            intervals.append(
                Interval(
                    end=rounded(perf_counter() - began),
                    fps=rounded(1 / median(sample.total for sample in samples)),
                    gpu=rounded(median(gpu)) if gpu else None,
                )
            )
    return Sustained(
        workload=workload_name(size, bits),
        minutes=plan.sustain_minutes,
        intervals=intervals,
        drift=rounded(intervals[-1]["fps"] / intervals[0]["fps"] - 1),
    )
