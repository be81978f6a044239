"""Prints every table of speed and memory in docs/performance.md. Run it on a quiet machine.

.venv/bin/python -m benchmarks.figures
"""

import subprocess
import sys
import tempfile

with tempfile.TemporaryDirectory() as clips:
    for module, *arguments in (
        ("against_mpv", f"--clips={clips}"),
        ("against_decoding", f"--clips={clips}"),
        ("shader_sizes",),
    ):
        subprocess.run([sys.executable, "-m", f"benchmarks.{module}", *arguments], check=True)
