"""`pplay audit --isolate`: what the player's memory holds, and what the decoder can do.

The audit plays a clip of its own in a child process, once with `--isolate` and once without, and
searches that player's memory each time. Then it has a decoder try each forbidden act.
"""

import json
import os
import re
import select
import shutil
import socket
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from player.author.encrypted_clip import encrypt_clip
from player.author.synthetic_clip import write_clip
from player.errors import DeviceError, Notify, OutputError
from player.gpu.settings import GpuOptions
from player.isolation import messages
from player.isolation.sandbox import ACTS, try_forbidden
from player.isolation.supervisor import Supervisor
from player.model.events import NoticePrinter, discard
from player.model.frames import VideoFrame
from player.model.protection import Protection
from player.playback.options import Options
from player.playback.session import Session
from player.source.secure.keys import Keys
from player.source.source import open_source

_SIZE, _FRAMES = (256, 144), 6
_RUN = 32  # bytes of a luma row that count as the pattern
_CHUNK = 8 << 20
_PLAYER_SECONDS = 120
_CAP_SYS_PTRACE = 19
_MAPPING = re.compile(r"([0-9a-f]+)-([0-9a-f]+) r(.)..\s\S+ \S+ (\d+)")


class Check(NamedTuple):
    name: str
    what: str
    outcome: str  # refused, leaked, inconclusive or left out
    note: str | None = None


def audit_isolation(options: GpuOptions, level: Protection, notify: Notify) -> dict[str, Any]:
    choice = messages.DeviceChoice(options.protection, options.device, None, options.profile)
    with ExitStack() as stack:
        try:
            folder = Path(stack.enter_context(TemporaryDirectory(prefix="pplay-")))
            needles = _make_clip(folder, notify)
        except OSError as error:
            raise OutputError(
                f"cannot write the audit's clip ({error.strerror}); "
                "set TMPDIR to a folder with free space"
            ) from error
        supervisor = stack.enter_context(Supervisor(choice, (), (), NoticePrinter(notify)))
        pid = supervisor.process().pid
        assert pid
        checks = [
            *_search_players(folder, options, level, needles),
            *_try_acts(supervisor, folder),
            *_inspect(pid),
        ]
    outcomes = {check.outcome for check in checks}
    verdict = "control failed" if "inconclusive" in outcomes else "held"
    return {
        "sandbox": supervisor.sandbox,
        "checks": [check._asdict() for check in checks],
        "verdict": "leaked" if "leaked" in outcomes else verdict,
    }


def _judged(name: str, what: str, happened: bool, in_control: bool, note: str | None) -> Check:
    if happened:
        return Check(name, what, "leaked")
    if not in_control:
        return Check(name, what, "inconclusive", "it failed without isolation too")
    return Check(name, what, "refused", note)


def _make_clip(folder: Path, notify: Notify) -> dict[str, list[bytes]]:
    """Write clip.mp4 and clip.keys. Returns what to search for: the key, and the pictures."""
    key_id, key = os.urandom(16), os.urandom(16)
    write_clip(folder / "clear.mp4", _SIZE, 8, _FRAMES)
    encrypt_clip(folder / "clear.mp4", folder / "clip.mp4", key_id, key, notify)
    (folder / "clip.keys").write_text(f"{key_id.hex()}:{key.hex()}\n")
    with open_source(str(folder / "clear.mp4"), Keys(), emit=discard) as source:
        lumas = [item.planes[0] for item in source.read() if isinstance(item, VideoFrame)]
        runs = [
            [bytes(luma.data[row * luma.stride :][:_RUN]) for row in range(_SIZE[1])]
            for luma in lumas
        ]
    varied = [max(rows, key=lambda run: len(set(run))) for rows in runs]  # so not found by chance
    return {"key": [key, key.hex().encode()], "pattern": varied}


def _search_players(
    folder: Path, options: GpuOptions, level: Protection, needles: Mapping[str, Sequence[bytes]]
) -> Iterator[Check]:
    found = {}
    for isolate in False, True:
        with _paused_player(folder, options, isolate) as pid:
            found[isolate] = search_memory(pid, needles)
    what = "find the key in the player's memory"
    yield _judged("key", what, "key" in found[True], "key" in found[False], None)
    what = "find a decoded picture in the player's memory"
    if level is Protection.HARDWARE:
        yield _judged("pattern", what, "pattern" in found[True], "pattern" in found[False], None)
    else:
        yield Check("pattern", what, "left out", f"at level {level} the driver may map the images")


def search_memory(pid: int, needles: Mapping[str, Sequence[bytes]]) -> set[str]:
    """The names of the needles that a process holds. Files that it cannot write are passed over."""
    found = set()
    overlap = max(len(needle) for group in needles.values() for needle in group)
    try:
        mappings = Path(f"/proc/{pid}/maps").read_text(errors="replace").splitlines()
        memory = os.open(f"/proc/{pid}/mem", os.O_RDONLY)
    except OSError as error:
        raise DeviceError(
            f"cannot read the memory of the audit's own player ({error.strerror}); "
            "allow a process to trace its children, or run the audit as root"
        ) from None
    try:
        for mapping in filter(None, map(_MAPPING.match, mappings)):
            start, end = int(mapping[1], 16), int(mapping[2], 16)
            if mapping[3] != "w" and mapping[4] != "0":
                continue
            for place in range(start, end, _CHUNK):
                try:
                    chunk = os.pread(memory, min(_CHUNK + overlap, end - place), place)
                except (OSError, OverflowError):  # such as the kernel's own pages
                    break
                found |= {name for name, group in needles.items() if any(n in chunk for n in group)}
    finally:
        os.close(memory)
    return found


@contextmanager
def _paused_player(folder: Path, gpu: GpuOptions, isolate: bool) -> Iterator[int]:
    """A player that has shown its first frame, and waits there."""
    request = json.dumps([str(folder), gpu.protection, gpu.device, gpu.profile, isolate])
    command = [sys.executable, "-P", "-m", __name__, request]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as player:
        try:
            assert player.stdout
            is_up = select.select([player.stdout], [], [], _PLAYER_SECONDS)[0]
            if not (is_up and player.stdout.readline()):
                raise DeviceError("the audit's player showed no frame; see `pplay doctor`")
            yield player.pid
        finally:
            player.kill()


def _play_and_wait(request: str) -> None:
    folder, protection, device, profile, isolate = json.loads(request)
    options = Options(
        key_files=[Path(folder, "clip.keys")],
        protection=protection,
        device=device,
        profile=profile,
        isolate=isolate,
        headless=True,
        untimed=True,
        osd=False,
    )

    def wait() -> None:
        print(flush=True)
        sys.stdin.read()

    with closing(Session(f"{folder}/clip.mp4", options, lambda _: None, wait)) as session:
        session.open()
        session.run()


def _try_acts(supervisor: Supervisor, folder: Path) -> Iterator[Check]:
    (folder / "program").symlink_to(shutil.which("true") or sys.executable)
    with socket.create_server(("127.0.0.1", 0)) as network, socket.socket(socket.AF_UNIX) as local:
        local.bind(str(folder / "socket"))
        local.listen()
        request = messages.TryForbidden(
            port=network.getsockname()[1],
            socket_path=f"{folder}/socket",
            readable_file=f"{folder}/clip.keys",
            new_file=f"{folder}/new",
            program=f"{folder}/program",
            process=os.getpid(),
        )
        errors = dict(supervisor.ask(request, messages.Attempts).errors)
        # The decoder's word is not all that there is to go by.
        arrived = select.select([network, local], [], [], 0)[0]
        seen = {"connect": network in arrived, "connect-local": local in arrived}
        seen["write"] = (folder / "new").exists()
        control = dict(try_forbidden(request).errors)
    for name, what in ACTS.items():
        happened = seen.get(name) or not errors.get(name)
        note = os.strerror(errors.get(name, 0) & 0xFFF)
        yield _judged(name, f"have the decoder {what}", happened, not control[name], note)


def _inspect(pid: int) -> Iterator[Check]:
    what = "read the decoder's memory"
    capabilities = re.search(r"CapEff:\s*(\w+)", Path("/proc/self/status").read_text())
    if capabilities and int(capabilities[1], 16) >> _CAP_SYS_PTRACE & 1:
        yield Check("trace", what, "left out", "the audit has CAP_SYS_PTRACE, which nothing stops")
    else:  # the control is the search of the player's memory, which the audit could open
        try:
            os.close(os.open(f"/proc/{pid}/mem", os.O_RDONLY))
        except PermissionError as error:
            yield Check("trace", what, "refused", error.strerror)
        else:
            yield Check("trace", what, "leaked")
    limits = Path(f"/proc/{pid}/limits").read_text()
    may_dump = not re.search(r"Max core file size\s+0\s+0\b", limits)
    yield _judged("core", "leave a core file of the decoder", may_dump, True, "its limit is 0")


if __name__ == "__main__":
    _play_and_wait(sys.argv[1])
