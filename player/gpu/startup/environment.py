"""Settings for the Vulkan loader, which takes them only from the process's environment."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

_turn = threading.RLock()


def _restore(name: str) -> None:
    if name in os.environ:
        os.putenv(name, os.environ[name])
    else:
        os.unsetenv(name)


@contextmanager
def loader_turn() -> Iterator[Callable[[str, str], None]]:
    """Holds a lock while a thread starts Vulkan, so that no other thread sees its variables.

    Yields a function that sets a variable until the block ends. `os.environ` never shows it.
    """

    def set_variable(name: str, value: str) -> None:
        undo.callback(_restore, name)
        os.putenv(name, value)

    with _turn, ExitStack() as undo:
        yield set_variable
