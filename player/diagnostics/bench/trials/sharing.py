"""Trials of what `--isolate` adds to a frame's journey, between two devices in one process."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from time import perf_counter

from player.diagnostics.bench.results.document import Timing
from player.diagnostics.bench.rounds import Trial, timed
from player.gpu.objects.device import Device
from player.gpu.objects.shared import ExportedMemory, has_sync_files
from player.model.frames import VideoFrame
from player.render.video.handover import ExportSlot, ImportSlot, shared_shapes
from player.render.video.paths import create_video_pass

_HANDOVERS = 4  # in a row, as for `upload`


@contextmanager
def _exported(slot: ExportSlot) -> Iterator[Sequence[tuple[ExportedMemory, int]]]:
    with ExitStack() as opened:
        memories = []
        for image in slot.images:
            opened.callback(os.close, descriptor := image.export())
            memories.append((image.description, descriptor))
        yield memories


def sharing_trial(measure: str, decoder: Device, player: Device, frame: VideoFrame) -> Trial:
    """`measure` is export, import or handover."""
    planes = create_video_pass(player, frame.format).planes
    shapes, sync_files = shared_shapes(frame.format, planes), has_sync_files(decoder.adapter)

    def export() -> Timing:
        began = perf_counter()
        with closing(ExportSlot(decoder, shapes, sync_files)) as slot, _exported(slot):
            return Timing(perf_counter() - began)

    if measure == "export":
        return export
    source = ExportSlot(decoder, shapes, sync_files)

    def import_() -> Timing:
        with _exported(source) as memories:
            began = perf_counter()
            with closing(ImportSlot(player, shapes, memories, planes)):
                return Timing(perf_counter() - began)

    if measure == "import":
        return import_
    with _exported(source) as memories:
        target = ImportSlot(player, shapes, memories, planes)

    def hand_over() -> None:
        for _ in range(_HANDOVERS):
            sync_file = source.upload(frame)
            wait = None if sync_file is None else target.semaphore_for(sync_file)
            player.submit([target.commands], wait=wait).wait()

    return timed(hand_over, _HANDOVERS)
