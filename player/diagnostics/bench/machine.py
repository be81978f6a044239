"""Describes the machine and the settings of a run, and how busy other programs kept it."""

import os
import platform
import time
from datetime import UTC, datetime
from pathlib import Path

from player.gpu import layer
from player.gpu.settings import GpuOptions
from player.host.built import version

_IMITATIONS = ("gpu_batch_us", "gpu_protected_us", "display_hz")  # the layer's settings


def describe_run(options: GpuOptions) -> dict[str, str]:
    settings = {
        "validation": options.validation,
        "profile": options.profile or os.environ.get(layer.PROFILE_VARIABLE),
        "faults": os.environ.get(layer.FAULTS_VARIABLE),
        "submit_delay_us": os.environ.get(layer.DELAY_VARIABLE),
        **{name: os.environ.get(f"PPLAY_LAYER_{name.upper()}") for name in _IMITATIONS},
    }
    return {
        "date": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        "pplay": version(),
        "system": f"{platform.system()} {platform.release()} {platform.machine()}",
        "cpus": str(len(os.sched_getaffinity(0))),
        **{name: value for name, value in settings.items() if value},
    }


class LoadMeter:
    """How much of our CPUs' time other programs take."""

    def __init__(self) -> None:
        self._start = self._read()

    def busy(self) -> float | None:
        """From 0 to 1 since this was made, or None where the kernel does not say."""
        total, others = (now - then for now, then in zip(self._read(), self._start, strict=True))
        return round(min(max(others / total, 0.0), 1.0), 2) if total > 0 else None

    @staticmethod
    def _read() -> tuple[float, float]:
        """Seconds that the CPUs have run, and those of them spent on others."""
        ours = {f"cpu{number}" for number in os.sched_getaffinity(0)}
        try:
            rows = [line.split() for line in Path("/proc/stat").read_text().splitlines()]
        except OSError:
            rows = []
        # user, nice, system, idle, iowait, irq, softirq, steal
        ticks = [[int(count) for count in row[1:9]] for row in rows if row and row[0] in ours]
        rate = os.sysconf("SC_CLK_TCK")
        total, idle = sum(map(sum, ticks)) / rate, sum(row[3] + row[4] for row in ticks) / rate
        return total, total - idle - time.process_time()
