"""Whether an object is protected, and the one place that checks which objects may meet.

Protected and unprotected are the two sides of the boundary that the rest of `gpu` speaks of.
"""

from enum import Enum
from typing import Protocol

from player.errors import ProtectionError


class Access(Enum):
    """Declared when a resource, pipeline or command buffer is made.

    At level `off` nothing is flagged for Vulkan, but the same pairings are refused.
    """

    UNPROTECTED = "unprotected"
    PROTECTED = "protected"

    __hash__ = object.__hash__  # Enum's own runs in Python, several times a frame


class Declared(Protocol):
    name: str
    access: Access


def require_readable(commands: Access, resource: Declared) -> None:
    """Protected commands may read anything. Unprotected ones may read only unprotected things."""
    if commands is Access.UNPROTECTED:
        require_same_side(commands, resource, "read")


def require_same_side(commands: Access, thing: Declared, verb: str) -> None:
    if thing.access is not commands:
        raise ProtectionError(
            f"{commands.value} commands may not {verb} the {thing.access.value} {thing.name}; "
            "this is a fault in pplay, please report it"
        )
