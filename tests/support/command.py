"""Runs `pplay` the way a user does."""

import os
import resource
import subprocess
import sys

PPLAY = [sys.executable, "-m", "player"]


def capped(size=1 << 30):
    """A `preexec_fn` that bounds memory and processor time."""

    def apply():
        resource.setrlimit(resource.RLIMIT_DATA, (size, size))
        resource.setrlimit(resource.RLIMIT_CPU, (20, 20))

    return apply


def pplay(*words, env=None, timeout=120, **options):
    """Run to the end. `env` adds variables, or removes those set to None."""
    variables = {k: str(v) for k, v in {**os.environ, **(env or {})}.items() if v is not None}
    command = [*PPLAY, *map(str, words)]
    return subprocess.run(
        command, env=variables, timeout=timeout, capture_output=True, text=True, **options
    )
