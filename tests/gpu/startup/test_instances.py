"""What must hold from one Vulkan instance to the next."""

from contextlib import closing

import pytest

from player.diagnostics.doctor.findings import diagnose
from player.gpu.output.display import DirectDisplay
from player.gpu.settings import GpuOptions
from player.gpu.startup.instance import Instance
from player.gpu.startup.selection import DeviceSelection
from player.gpu.startup.validation import ValidationLog
from tests.support import drivers


@pytest.fixture
def instances(monkeypatch):
    """Every one made, each noting how many others were open then."""
    made, start = [], Instance.__init__

    def noting(self, *given, **named):
        start(self, *given, **named)
        self.others = sum(bool(each.handle) for each in made)
        made.append(self)

    monkeypatch.setattr(Instance, "__init__", noting)
    return made


def test_a_direct_display_has_one_instance_at_a_time(instances, tmp_path, monkeypatch):
    for name, value in drivers.mock_driver(tmp_path).items():
        monkeypatch.setenv(name, value)
    with closing(DeviceSelection(GpuOptions(), ValidationLog(print), DirectDisplay())) as selection:
        assert (selection.protection, len(instances)) == ("emulated", 2)
    assert diagnose(GpuOptions(), print)["outputs"]["display"]["protection"] == "emulated"
    assert {each.others for each in instances} == {0}


def test_an_index_keeps_its_device_when_the_next_instance_counts_otherwise(monkeypatch):
    for name, value in drivers.lavapipe().items():
        monkeypatch.setenv(name, f"{value}:{drivers.swiftshader()[name]}")
    listed = Instance.physical_devices
    monkeypatch.setattr(
        Instance, "physical_devices", lambda self: list(listed(self))[:: -1 if self.emulates else 1]
    )
    with closing(DeviceSelection(GpuOptions(device="0"), ValidationLog(print))) as selection:
        assert (selection.protection, selection.adapter.index) == ("emulated", 1)
