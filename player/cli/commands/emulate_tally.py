"""Collects what the layer saw in each process of a run. layer/report/tally.c writes the files."""

import shutil
import struct
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from player.errors import OutputError

_VARIABLE = "PPLAY_LAYER_TALLY"
_COUNTERS = ("protected_submits", "presents", "protected_presents")
_HEADER = struct.Struct(f"={len(_COUNTERS)}Q")
_KINDS = ("violations", "unchecked", "muted")
_MOST_DISTINCT = 1000  # findings of each kind; further ones are grouped by their rule

# The layer counts its failed writes in this file. It is made here, so that it needs no disk space
# later, and its absence at the end shows that something cleaned out the folder.
_UNWRITTEN = "unwritten"
_ALL_WRITTEN = bytes(8)


@contextmanager
def tally_folder(environment: dict[str, str]) -> Iterator[Path]:
    """Make a temporary folder for the layer's files, and name it in `environment`.

    If this run is itself inside a `pplay emulate`, the files go to that one's folder afterwards.
    """
    outer = environment.get(_VARIABLE)
    with ExitStack() as stack:
        try:
            name = stack.enter_context(
                tempfile.TemporaryDirectory(prefix="pplay-tally-", ignore_cleanup_errors=True)
            )
            Path(name, _UNWRITTEN).write_bytes(_ALL_WRITTEN)
        except OSError as error:
            raise OutputError(
                f"cannot make a folder for the layer's tally: {error.strerror}; "
                "set TMPDIR to a folder with free space"
            ) from None
        environment[_VARIABLE] = name
        yield Path(name)
        if outer:
            _hand_over(Path(name), Path(outer))


def _process_files(folder: Path) -> list[Path]:
    files = [path for path in folder.iterdir() if path.name != _UNWRITTEN]
    return sorted(files, key=lambda path: path.stat().st_mtime_ns)


def _is_complete(folder: Path) -> bool:
    try:
        return (folder / _UNWRITTEN).read_bytes() == _ALL_WRITTEN
    except OSError:
        return False


def _hand_over(folder: Path, outer: Path) -> None:
    complete = _is_complete(folder)
    try:
        for file in _process_files(folder):
            shutil.move(file, outer / f"{folder.name}-{file.name}")
    except OSError:
        complete = False
    if not complete:
        with suppress(OSError):  # the outer run may have ended first
            (outer / _UNWRITTEN).unlink()


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _described(fields: tuple[str, ...], count: int) -> dict[str, object]:
    rule, message, *rest = fields
    objects = [
        {"type": kind, "handle": handle, "name": name or None}
        for kind, handle, name in zip(rest[::3], rest[1::3], rest[2::3], strict=False)
    ]
    return {"rule": rule, "message": message, "objects": objects, "count": count}


class Tally:
    """The counts and findings of all processes. Unless it is `complete`, some of them were lost."""

    def __init__(self, folder: Path) -> None:
        self.processes = 0
        self.counts = Counter(dict.fromkeys(_COUNTERS, 0))
        self.findings: dict[str, Counter[tuple[str, ...]]] = {kind: Counter() for kind in _KINDS}
        self.complete = _is_complete(folder)
        try:
            for path in _process_files(folder):
                self._add(path)
        except OSError:
            self.complete = False

    def _add(self, path: Path) -> None:
        self.processes += 1
        with path.open("rb") as file:
            header = file.read(_HEADER.size).ljust(_HEADER.size, b"\0")
            self.counts.update(dict(zip(_COUNTERS, _HEADER.unpack(header), strict=True)))
            for line in file:
                kind, *fields = line.decode(errors="replace").rstrip("\n").split("\t")
                # A full disk may have cut the line short, and it must still count.
                found = self.findings.get(kind, self.findings["violations"])
                key = tuple(fields + [""] * (2 - len(fields)))
                if key not in found and len(found) >= _MOST_DISTINCT:
                    key = (key[0], "further ones, not listed singly")
                found[key] += 1

    def total(self, kind: str) -> int:
        return self.findings[kind].total()

    def summary(self) -> str:
        parts = [
            _counted(self.counts["protected_submits"], "protected submit"),
            _counted(self.counts["presents"], "present"),
            _counted(self.total("violations"), "violation"),
            _counted(self.total("unchecked"), "unchecked use"),
        ]
        if muted := self.total("muted"):
            parts.append(f"{muted} muted")
        return ", ".join(parts)

    def document(self) -> dict[str, object]:
        lists = {
            kind: [_described(*each) for each in found.items()]
            for kind, found in self.findings.items()
        }
        lost = {} if self.complete else {"tally_lost": True}
        return {"layer_loaded": self.processes > 0, **lost, **self.counts, **lists}
