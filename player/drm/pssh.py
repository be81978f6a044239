"""Protection system headers: which DRM systems a file was packaged for."""

from typing import NamedTuple

from player.drm.fields import Fields

_NAMES = {
    "1077efecc0b24d02ace33c1e52e2fb4b": "W3C Common",
    "e2719d58a985b3c9781ab030af78d30e": "ClearKey",
    "edef8ba979d64acea3c827dcd51d21ed": "Widevine",
    "9a04f07998404286ab92e65be0885f95": "PlayReady",
    "94ce86fb07ff4f43adb893d2fa968ca2": "FairPlay",
    "29701fe43cc74a348c5bae90c7439a47": "FairPlay",
    "5e629af538da4063897797ffbd9902d4": "Marlin",
}


class DrmSystem(NamedTuple):
    id: bytes
    key_ids: tuple[bytes, ...] = ()
    data: bytes = b""  # in the system's own format

    @property
    def name(self) -> str | None:
        return _NAMES.get(self.id.hex())


def parse_pssh(payload: bytes) -> DrmSystem:
    fields = Fields(payload, "the pssh box")
    version, _ = fields.version_and_flags()
    system_id = fields.take(16)
    count = fields.number(4) if version else 0
    key_ids = tuple(fields.take(16) for _ in range(count))
    return DrmSystem(system_id, key_ids, fields.take(fields.remaining)[4:])
