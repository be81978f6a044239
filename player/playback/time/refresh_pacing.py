"""When to hand a frame to the display, so that it is seen when it is due."""


class Pacer:
    """All times are wall seconds from now."""

    def lookahead(self) -> float:
        """Frames due within this time belong in the next present."""
        return 0.0

    def wait_for(self, due: float) -> float:
        """How long until `lookahead` reaches a frame that is due then."""
        return due

    def latency(self) -> float:
        """How long a picture presented now takes to be seen."""
        return 0.0
