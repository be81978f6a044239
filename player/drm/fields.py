"""Reading big-endian fields from untrusted bytes."""


class Malformed(Exception):
    """The data breaks its format's rules. The caller that knows the source's name reports it."""


class OverLimit(Malformed):
    """The data may be valid but is too large, so it is refused and not skipped as damage."""


class Fields:
    """A cursor that refuses to run past the end."""

    __slots__ = ("_data", "_name", "position")

    def __init__(self, data: bytes, name: str) -> None:
        self._data = data
        self._name = name
        self.position = 0

    @property
    def remaining(self) -> int:
        return len(self._data) - self.position

    def take(self, size: int) -> bytes:
        start = self.position
        self.position += size
        if self.position > len(self._data):
            raise Malformed(f"{self._name} is too short")
        return self._data[start : self.position]

    def number(self, size: int, *, signed: bool = False) -> int:
        return int.from_bytes(self.take(size), signed=signed)

    def version_and_flags(self) -> tuple[int, int]:
        return self.number(1), self.number(3)
