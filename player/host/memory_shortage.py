"""Running out of memory goes by many names."""

import errno
import mmap

OUT_OF_MEMORY = "out of memory; free some or raise the limit, or use a smaller video or window"
_THREAD_STACKS = 16 << 20
_SIGNS = (
    (RuntimeError, "can't start new thread"),
    (RuntimeError, "can't allocate"),
    ((ImportError, OSError), "failed to map segment"),
    ((ImportError, OSError), "cannot map zero-fill pages"),
    ((ImportError, OSError), "cannot allocate memory"),
)


def require_memory(size: int) -> None:
    """Raises MemoryError unless that much, and a little more, could be had now."""
    try:
        mmap.mmap(-1, size + _THREAD_STACKS, mmap.MAP_PRIVATE).close()
    except OSError:
        raise MemoryError from None


def is_out_of_memory(error: BaseException | None) -> bool:
    """Also if that is what led to this error."""
    for _ in range(16):
        if error is None:
            break
        if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
            return True
        if any(isinstance(error, kind) and sign in str(error).lower() for kind, sign in _SIGNS):
            return True
        error = error.__cause__ or error.__context__
    return False
