"""Process-wide settings that bring the first frame sooner. The API leaves these alone."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from player.errors import DeviceError

# Each Vulkan call gives up the GIL, and would wait 5 ms to get it back from an importing thread.
_SWITCH_SECONDS = 0.0001


def _load_glfw_without_cffi() -> None:
    """It would import cffi's C parser, for a convenience that we do not use."""
    from player.gpu import windowing

    if "cffi" not in sys.modules:
        sys.modules["cffi"] = None  # type: ignore[assignment]
        try:
            with suppress(DeviceError):  # reported if a window is really opened
                windowing.load()
        finally:
            del sys.modules["cffi"]


@contextmanager
def hurrying(*, windowed: bool) -> Iterator[None]:
    """Imports make many objects and no garbage, so the collector rests, then ignores them."""
    gc.disable()
    interval = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_SECONDS)
    try:
        if windowed:
            _load_glfw_without_cffi()
        yield
    finally:
        sys.setswitchinterval(interval)
        gc.freeze()
        gc.enable()
