"""Fuzzes caption files and samples. Not part of the suite; it needs `pip install atheris`.

python -m tests.fuzz.fuzz_captions -max_total_time=300 -timeout=20
"""

import importlib
import pkgutil
import sys
import tempfile
import zlib
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["player"]):
    from player import captions
    from player.captions.drawing.canvas import Canvas
    from tests.support.caption_samples import SAMPLES, exercise

    # The readers are imported on demand, which would be too late to measure their coverage.
    for module in pkgutil.walk_packages(captions.__path__, "player.captions."):
        importlib.import_module(module.name)

if __name__ == "__main__":
    Canvas.acquire()  # keeps the fonts loaded from one input to the next
    with tempfile.TemporaryDirectory() as folder:
        seeds, file = Path(folder, "seeds"), Path(folder, "input")
        seeds.mkdir()
        for suffix, text in SAMPLES.items():
            (seeds / f"seed{suffix}").write_text(text, encoding="utf-8")
        # Drawing is much slower than reading, so one input in sixteen is drawn.
        atheris.Setup(
            [*sys.argv, str(seeds)], lambda data: exercise(data, file, zlib.crc32(data) % 16 == 0)
        )
        atheris.Fuzz()
