"""What the layer saw in every process of a run, from the files that layer/report/tally.c writes."""

import os
import struct
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_VARIABLE = "PPLAY_LAYER_TALLY"
_COUNTERS = ("protected_submits", "presents", "protected_presents")
_HEADER = struct.Struct(f"={len(_COUNTERS)}Q")
_KINDS = ("violations", "unchecked", "muted")
_MOST_DISTINCT = 1000  # of each kind; later ones are told apart by their rule alone


@contextmanager
def tally_folder(environment: dict[str, str]) -> Iterator[Path]:
    """Names the folder in `environment`. A `pplay emulate` round this one gets its files too."""
    outer = environment.get(_VARIABLE)
    with tempfile.TemporaryDirectory(prefix="pplay-tally-", ignore_cleanup_errors=True) as name:
        environment[_VARIABLE] = name
        yield Path(name)
        for file in Path(name).iterdir() if outer else ():
            with suppress(OSError):  # it may have ended first
                os.replace(file, Path(outer or "", f"{Path(name).name}-{file.name}"))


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
    def __init__(self, folder: Path) -> None:
        self.processes = 0
        self.counts = Counter(dict.fromkeys(_COUNTERS, 0))
        self.findings: dict[str, Counter[tuple[str, ...]]] = {kind: Counter() for kind in _KINDS}
        for path in sorted(folder.iterdir(), key=lambda path: path.stat().st_mtime_ns):
            self._add(path)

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
        return {"layer_loaded": self.processes > 0, **self.counts, **lists}
