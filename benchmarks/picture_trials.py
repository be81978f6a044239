"""How often the audit's picture check is mistaken, about work whose truth is known.

    .venv/bin/python -m benchmarks.picture_trials [--runs N] 2>/dev/null

docs/audit.md has the method. It exits with 1 after any mistake.
"""

import argparse
import ctypes
import os
from collections import Counter

from player.diagnostics.audit.whole_audit import audit
from player.gpu.layer import FAULTS_VARIABLE
from player.gpu.settings import GpuOptions
from player.gpu.startup.validation import ValidationLog
from tests.support import drivers

DRIVERS = {"lavapipe": drivers.lavapipe, "SwiftShader": drivers.swiftshader}
FAULTS = {"honest": None, "dropped": "drop-protected-work", "corrupted": "corrupt-protected-work"}
ANSWERS = ("right", "wrong", "unknown")
RAREST = 20  # an audit gives each fault more chances than this


def picture(fault, run):
    """The layer's counts last as long as the process, so the fault also lands somewhere new."""
    os.environ[FAULTS_VARIABLE] = f"{fault}:{run % RAREST + 1}" if fault else ""
    return audit(GpuOptions("emulated"), ValidationLog(print))["picture"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=100)
    runs = parser.parse_args().runs
    # Kept loaded: each load takes a thread-local key for good, and a process has 1,024.
    ctypes.CDLL(str(drivers.CHROMIUM / "libvk_swiftshader.so"))
    print("| Driver | Work | `right` | `wrong` | `unknown` | Load average |\n" + "|---" * 6 + "|")
    mistakes = 0
    for name, variables in DRIVERS.items():
        os.environ.update(variables())
        for work, fault in FAULTS.items():
            found = Counter(picture(fault, run) for run in range(runs))
            mistakes += found["right" if fault else "wrong"]
            counts = " | ".join(str(found[answer]) for answer in ANSWERS)
            print(f"| {name} | {work} | {counts} | {os.getloadavg()[0]:.0f} |", flush=True)
    return 1 if mistakes else 0


if __name__ == "__main__":
    raise SystemExit(main())
