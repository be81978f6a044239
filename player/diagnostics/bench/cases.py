"""The cases of a run. A case is one measure on one workload, with the variants that it compares."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext
from functools import partial
from itertools import product
from math import prod
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from player.author.encrypted_clip import encrypt_clip
from player.author.synthetic_clip import write_clip
from player.diagnostics.bench.plan import SIZES, Plan, Size, size_name, workload_name
from player.diagnostics.bench.results.document import CONTROL, Timing
from player.diagnostics.bench.rounds import Candidate, Trial, Unavailable, warmed
from player.diagnostics.bench.trials import pictures, resources, sharing
from player.diagnostics.bench.trials.decryption import SAMPLE_BYTES, decryption_trial
from player.diagnostics.bench.variants import MAIN, YCBCR, Variants, refusal_as_unavailable
from player.drm.encryption import BLOCK, Scheme
from player.errors import Notify, OutputError
from player.forensic.pattern import ForensicMark
from player.gpu.experiments.gpu_clock import WatchedDevice
from player.gpu.output.display import DirectDisplay
from player.gpu.output.glfw_library import display_problem
from player.gpu.output.window import Window
from player.gpu.settings import Windowed
from player.gpu.startup.selection import SurfaceSource
from player.model.events import NoticePrinter
from player.source.secure.keys import Keys
from player.source.source import open_source

_MakeTrial = Callable[[WatchedDevice], Trial]


class Case(NamedTuple):
    measure: str
    workload: str
    # Whatever the variants share, such as a window, goes on the stack and lasts for the case.
    candidates: Callable[[ExitStack], list[Candidate]]


class Cases:
    """Builds the cases of a plan. Nothing is allocated until a case's `candidates` is called."""

    def __init__(self, variants: Variants, notify: Notify) -> None:
        self._variants = variants
        self._notify = notify

    def of(self, plan: Plan) -> list[Case]:
        cases = [
            Case("pipeline-cold", "video.frag", partial(self._pipeline, True)),
            Case("pipeline-warm", "video.frag", partial(self._pipeline, False)),
            Case("decrypt", f"{SAMPLE_BYTES // 1000} kB", _decrypt),
        ]
        for size in plan.sizes:
            cases.append(Case("allocate", size_name(size), partial(self._allocate, size)))
            if not plan.display:
                cases.append(Case("present", size_name(size), partial(self._present, size)))
        if plan.display:
            cases.append(Case("present", "display", self._present_directly))
        for size, bits in product(plan.sizes, plan.bits):
            workload = workload_name(size, bits)
            cases += [
                Case("upload", workload, partial(self._upload, size, bits)),
                *(
                    Case(measure, workload, partial(self._sharing, measure, size, bits))
                    for measure in ("export", "import", "handover")
                ),
                Case("composite", workload, partial(self._composite, size, bits, False)),
                Case("composite-overlay", workload, partial(self._composite, size, bits, True)),
                Case("playback", workload, partial(self.playback, size, bits)),
            ]
        return [case for measure in plan.measures for case in cases if case.measure == measure]

    @contextmanager
    def _on_device(self, variant: str, make: _MakeTrial) -> Iterator[Trial]:
        with refusal_as_unavailable(), self._variants.device(variant) as device:
            yield make(device)

    @contextmanager
    def _on_new_devices(self, variant: str, make: _MakeTrial) -> Iterator[Trial]:
        """Takes each sample on a new device.

        Where a device's threads and memory happen to lie makes it a little faster or slower for
        its whole life, and more rounds do not average that away. With a new device for each
        sample that bias becomes noise, which the confidence intervals cover.
        """

        def trial() -> Timing:
            with self._on_device(variant, make) as once:
                return warmed(once)()

        yield trial

    def _devices_for(self, size: Size) -> Callable[..., AbstractContextManager[Trial]]:
        """One device serves a software renderer's large pictures: there the bias of a device is
        tiny beside the work, and warming up a new one for each sample would be slow."""
        is_slow = self._variants.adapter.kind == "cpu" and prod(size) >= prod(SIZES["720p"])
        return self._on_device if is_slow else self._on_new_devices

    def _each(
        self, names: Sequence[str], prepare: Callable[[str], AbstractContextManager[Trial]]
    ) -> list[Candidate]:
        baselines = self._variants.baselines
        return [Candidate(name, baselines(name), partial(prepare, name)) for name in names]

    def _pipeline(self, cold: bool, _: ExitStack) -> list[Candidate]:
        make = partial(resources.pipeline_trial, cold=cold)
        return self._each(MAIN, partial(self._on_device, make=make))

    def _allocate(self, size: Size, _: ExitStack) -> list[Candidate]:
        candidates = []
        for variant, route in product(MAIN, ("clear", "zero-flag", "protected-clear")):
            if route == "protected-clear" and variant not in ("unflagged", "flagged"):
                continue
            if variant == CONTROL and route != "clear":
                continue
            baseline = "off" if route == "clear" else variant
            name = f"{variant}/{route}"
            make = partial(resources.allocation_trial, size=size, route=route)
            baselines = () if name == "off/clear" else (f"{baseline}/clear",)
            prepare = partial(self._devices_for(size), variant, make)
            candidates.append(Candidate(name, baselines, prepare))
        return candidates

    def _upload(self, size: Size, bits: int, _: ExitStack) -> list[Candidate]:
        make = partial(pictures.upload_trial, frame=pictures.noise_frame(size, bits))
        # The placement of memory affects a copy of any size, so every sample gets a new device.
        return self._each(MAIN + YCBCR, partial(self._on_new_devices, make=make))

    def _sharing(self, measure: str, size: Size, bits: int, _: ExitStack) -> list[Candidate]:
        frame = pictures.noise_frame(size, bits)

        def trial(name: str) -> Timing:
            # The placement of memory affects a copy, as for `upload`.
            device = self._variants.device
            with refusal_as_unavailable(), device(name) as decoder, device(name) as player:
                return warmed(sharing.sharing_trial(measure, decoder, player, frame))()

        def prepare(name: str) -> AbstractContextManager[Trial]:
            return nullcontext(partial(trial, name))

        names = "off", CONTROL, self._variants.usual
        return [
            Candidate(name, ("off",) * (name != "off"), partial(prepare, name)) for name in names
        ]

    def _composite(self, size: Size, bits: int, overlay: bool, _: ExitStack) -> list[Candidate]:
        frame = pictures.noise_frame(size, bits)
        # Only the overlay pass goes to the second queue.
        others = ("split-queues",) if overlay else ("general-pass", *YCBCR, "forensic-mark")

        def prepare(name: str) -> AbstractContextManager[Trial]:
            mark = ForensicMark(0x1234ABCD) if name == "forensic-mark" else None
            make = partial(pictures.composite_trial, frame=frame, overlay=overlay, mark=mark)
            return self._devices_for(size)(name, make)

        return self._each(MAIN + others, prepare)

    def playback(self, size: Size, bits: int, shared: ExitStack) -> list[Candidate]:
        key_id, key = os.urandom(BLOCK), os.urandom(BLOCK)
        try:
            folder = Path(shared.enter_context(TemporaryDirectory(prefix="pplay-")))
            clear, encrypted = folder / "clear.mp4", folder / "encrypted.mp4"
            write_clip(clear, size, bits, pictures.CLIP_FRAMES)
        except OSError as error:
            raise OutputError(
                f"cannot write the benchmark's clip ({error.strerror}); "
                "set TMPDIR to a folder with free space"
            ) from error
        encrypt_clip(clear, encrypted, key_id, key, self._notify)

        def play(clip: Path, device: WatchedDevice) -> Trial:
            source = open_source(str(clip), Keys({key_id: key}), emit=NoticePrinter(self._notify))
            return pictures.playback_trial(device, shared.enter_context(source), size)

        usual = self._variants.usual
        in_clear = partial(self._on_device, usual, partial(play, clear))
        return [
            *self._each(MAIN, partial(self._on_device, make=partial(play, encrypted))),
            Candidate(f"{usual}/unencrypted", (usual,), in_clear),
        ]

    def _present(self, size: Size, shared: ExitStack) -> list[Candidate]:
        if problem := display_problem():
            raise Unavailable(
                f"it needs a display, and {problem} (for a bare monitor, give --display)"
            )
        with refusal_as_unavailable():
            window = shared.enter_context(closing(Window(Windowed("", size, exact_size=True))))
        window.show(f"benchmark [off and {self._variants.protection}] - pplay", fullscreen=False)

        @contextmanager
        def prepare(name: str) -> Iterator[Trial]:
            with self._presenting(name, window, size) as present:

                def trial() -> Timing:
                    window.events(0)  # or the desktop takes the window for hung
                    return present()

                yield trial

        return self._each(MAIN, prepare)

    def _present_directly(self, _: ExitStack) -> list[Candidate]:
        """Only a process's first instance may get the display, so each sample has the only one."""
        self._variants.close()

        def trial(name: str) -> Timing:
            with self._presenting(name, DirectDisplay(), None) as present:
                return present()

        return self._each(MAIN, lambda name: nullcontext(partial(trial, name)))

    @contextmanager
    def _presenting(self, name: str, source: SurfaceSource, size: Size | None) -> Iterator[Trial]:
        with (
            refusal_as_unavailable(),
            closing(self._variants.selection(name, source)) as selection,
            self._variants.device(name, selection) as device,
        ):
            yield pictures.present_trial(device, selection.surface, size)


@contextmanager
def _prepare_scheme(scheme: Scheme) -> Iterator[Trial]:
    yield decryption_trial(scheme)


def _decrypt(_: ExitStack) -> list[Candidate]:
    return [
        Candidate(
            scheme.value,
            () if scheme is Scheme.CENC else (Scheme.CENC.value,),
            partial(_prepare_scheme, scheme),
        )
        for scheme in Scheme
    ]
