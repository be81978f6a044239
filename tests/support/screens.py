"""Real devices for picture tests, always under validation."""

from contextlib import closing, contextmanager

from player.gpu.objects.device import Device
from player.gpu.settings import GpuOptions, Techniques
from player.gpu.startup.selection import DeviceSelection
from player.gpu.startup.validation import ValidationLog


@contextmanager
def validated_device(protection, profile=None, expected_errors=(), **techniques):
    log = ValidationLog(print)
    options = GpuOptions(protection, None, "above", profile, Techniques(**techniques))
    with closing(DeviceSelection(options, log)) as selection, closing(Device(selection)) as device:
        yield device
    assert set(log.errors) == set(expected_errors)
