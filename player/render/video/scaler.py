"""Scales and turns the packed video pass's pixels, still reading several at a time.

Four pixels side by side share their weights only when columns are scaled. So the first pass
scales columns and writes them as rows, and the second does the same to bring the picture back.
"""

import struct
from typing import NamedTuple

from player.gpu.objects.access import Access
from player.gpu.objects.buffer import Buffer
from player.gpu.objects.commands import Commands
from player.gpu.objects.inputs import Inputs
from player.gpu.objects.pipeline import PipelineSpec, shared_pipeline
from player.gpu.objects.zeroed import ProtectedBuffer
from player.model.frames import Orientation

_BLOCK = 4  # pixels along each side of what one invocation makes


def _blocks(pixels: int) -> int:
    return -(-pixels // _BLOCK)


class Pixels(NamedTuple):
    """Rows of 32-bit pixels in a buffer."""

    buffer: Buffer
    size: tuple[int, int]
    row_length: int


class _Pass:
    def __init__(self, source: Pixels, height: int, *, mirror: bool, transpose: bool) -> None:
        self._source, self._transpose = source, transpose
        self._blocks = (_blocks(source.size[0]), _blocks(height))
        self._step = source.size[1] / height * (-1 if mirror else 1)
        self._first_position = (source.size[1] if mirror else 0) + (self._step - 1) / 2
        size = (height, source.size[0]) if transpose else (source.size[0], height)
        length = 4 * _BLOCK**2 * self._blocks[0] * self._blocks[1]
        buffer = ProtectedBuffer(source.buffer.device, "scaled video", length)
        self.result = Pixels(buffer, size, _BLOCK * _blocks(size[0]))
        self._inputs: dict[PipelineSpec, Inputs] = {}

    def record(self, commands: Commands, gamma_exponent: float) -> None:
        source, result = self._source, self.result
        choices = (self._transpose, abs(self._step) > 1, gamma_exponent != 1)
        spec = PipelineSpec(
            "scale.comp", Access.PROTECTED, texel_buffers=1, buffers=1, constants=choices
        )
        if spec not in self._inputs:
            pipeline = shared_pipeline(commands.device, spec)
            self._inputs[spec] = Inputs(pipeline, [source.buffer, result.buffer])
        pitches = (source.row_length // _BLOCK, result.row_length // _BLOCK)
        rows = (source.size[1] - 1, self._first_position, self._step)
        constants = struct.pack("5i3f", *self._blocks, *pitches, *rows, gamma_exponent)
        commands.compute(self._inputs[spec], constants, self._blocks)

    def close(self) -> None:
        for part in (*self._inputs.values(), self.result.buffer):
            part.close()


class Scaler:
    def __init__(self, source: Pixels, size: tuple[int, int], turn: Orientation) -> None:
        axes = [(size[1], turn.flip_y), (size[0], turn.flip_x)]
        (height, flip_rows), (width, flip_columns) = reversed(axes) if turn.transpose else axes
        self._first = _Pass(source, height, mirror=flip_rows, transpose=True)
        self._second = _Pass(
            self._first.result, width, mirror=flip_columns, transpose=not turn.transpose
        )

    def record(self, commands: Commands, gamma_exponent: float) -> Pixels:
        self._first.record(commands, 1.0)
        self._second.record(commands, gamma_exponent)
        return self._second.result

    def close(self) -> None:
        self._second.close()
        self._first.close()
