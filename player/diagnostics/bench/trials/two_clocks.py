"""Times work on frames by the host's clock and the GPU's, separately."""

from collections.abc import Callable
from itertools import count
from math import prod
from statistics import median

from player.diagnostics.bench.plan import Size
from player.diagnostics.bench.results.document import Timing
from player.diagnostics.bench.rounds import WARM_UPS, Trial, timed
from player.gpu.experiments.gpu_clock import GpuClock, Watch, WatchedDevice

# Limits on the work between two timestamps. It takes milliseconds, far more than they cost.
_MOST_FRAMES = 32
_MOST_PIXELS = 2**26
_MOST_PIXELS_IN_SOFTWARE = 2**20
# One quick frame is too noisy a sample of the host, so it takes the median of several.
_MOST_RUNS, _ENOUGH = 9, 0.005  # seconds


def timed_apart(
    device: WatchedDevice, work: Callable[[], object], size: Size, frames: int = 1
) -> Trial:
    """Makes a trial of `work`, which handles that many `frames` and waits for the last fence."""
    pixels = _MOST_PIXELS_IN_SOFTWARE if device.adapter.kind == "cpu" else _MOST_PIXELS
    repeats = max(min(pixels // prod(size), _MOST_FRAMES) // frames, 1)
    clock, whole, calls = GpuClock(device), timed(work, frames), count()

    def once() -> tuple[float, float, Watch]:
        with clock.watching() as watch:
            total = whole().total
        return total, total - watch.waited / frames, watch

    def trial() -> Timing:
        runs = [once()]
        if next(calls) < WARM_UPS:  # their batches set things up, and may not be repeated
            return Timing(runs[0][0])
        while frames == 1 and len(runs) < _MOST_RUNS and sum(run[0] for run in runs) < _ENOUGH:
            runs.append(once())
        totals, hosts, watches = zip(*runs, strict=True)
        gpu = clock.seconds(watches[-1], repeats)
        return Timing(median(totals), median(hosts), gpu and gpu / frames)

    return trial
