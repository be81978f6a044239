"""Pipelines that no driver has seen before, for timing a compile that misses every cache."""

from array import array
from typing import Any

from player.gpu.binding import Handle, ffi
from player.gpu.objects.device import Device
from player.gpu.objects.pipeline import Pipeline, PipelineSpec

SALT_BITS = 20  # of a float's 23, so 1.0 stays over 0.93

_HEADER_WORDS = 5
_CONSTANT_32 = 4 << 16 | 43  # OpConstant, four words long
_ONE = 0x3F800000


def salted(code: bytes, salt: int) -> bytes:
    """Returns the SPIR-V with its constant 1.0 lowered a little, by `salt` units in the last place.

    The shader's output must depend on the salt, since drivers also key caches on optimised code,
    which has no unused constants or names. A value above 1 could be clamped, and so optimised away.
    """
    words = array("I", code)
    position = _HEADER_WORDS
    while position < len(words):
        if words[position] == _CONSTANT_32 and words[position + 3] == _ONE:
            words[position + 3] -= salt
            return words.tobytes()
        position += words[position] >> 16
    raise ValueError("the shader has no constant 1.0 to salt")


class SaltedPipeline(Pipeline):
    """Draws slightly wrong pictures, with the same work as the real one."""

    def __init__(self, device: Device, spec: PipelineSpec, salt: int) -> None:
        self._salt = salt
        super().__init__(device, spec)

    def create(self, kind: str, /, **fields: Any) -> Handle:
        if kind == "ShaderModule":
            code = salted(bytes(ffi.buffer(fields["pCode"])), self._salt)
            fields["pCode"] = ffi.from_buffer("uint32_t[]", code)
        return super().create(kind, **fields)
