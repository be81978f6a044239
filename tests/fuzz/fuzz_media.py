"""Fuzzes one family of media parsers. Not part of the suite; it needs `pip install atheris`.

python -m tests.fuzz.fuzz_media boxes|webm|manifests|ts -max_total_time=300
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["player"]):
    import player.source.streaming.dash_tracker
    import player.source.streaming.hls_tracker
    import player.source.streaming.presentation  # noqa: F401 - or they would be imported late
    from tests.support.fuzz_media import make_seeds, try_mutant

if __name__ == "__main__":
    family, *options = sys.argv[1:]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (corpus := folder / "corpus").mkdir()
        for number, seed in enumerate(make_seeds(folder)[family]):
            (corpus / str(number)).write_bytes(seed)
        limits = ["-timeout=20", "-rss_limit_mb=1500", f"-artifact_prefix={tempfile.gettempdir()}/"]
        atheris.Setup(
            [sys.argv[0], *limits, *options, str(corpus)], partial(try_mutant, folder, family)
        )
        atheris.Fuzz()
