"""`pplay doctor` on three real drivers, on none, and on broken ones."""

import ctypes
import json

import pytest

from player.diagnostics.doctor.remedies import remedies, warnings
from tests.support import drivers
from tests.support.command import PPLAY, pplay


def doctor(*flags, env=None, code=0, through=()):
    run = pplay(*through, "doctor", "--json", *flags, env=env)
    assert run.returncode == code, run.stderr
    assert "Traceback" not in run.stderr
    document = json.loads(run.stdout)
    assert document["format"] == 1
    return document


def levels(outputs):
    return {name: choice["protection"] for name, choice in outputs.items()}


def together(*selections):
    return {name: ":".join(each[name] for each in selections) for name in selections[0]}


@pytest.fixture
def broken_driver(tmp_path):
    manifest = tmp_path / "broken.json"
    library = {"library_path": str(tmp_path / "[bold]gone.so"), "api_version": "1.3.0"}
    manifest.write_text(json.dumps({"file_format_version": "1.0.0", "ICD": library}))
    return dict.fromkeys(drivers.lavapipe(), str(manifest))


def test_lavapipe_without_a_display():
    document = doctor("--validate")
    [device] = document["devices"]
    assert (device["type"], device["through_layer"]) == ("cpu", False)
    assert device["driver_id"] == "VK_DRIVER_ID_MESA_LLVMPIPE"
    assert not device["features"]["protectedMemory"]
    assert {kind["protected"] for kind in device["memory_types"]} == {False}
    assert "software renderer" in device["remedies"][0]
    assert levels(document["outputs"]) == {"window": None, "display": None, "headless": "emulated"}
    assert "neither DISPLAY nor WAYLAND_DISPLAY" in document["outputs"]["window"]["reason"]
    assert "pplay doctor" not in json.dumps(document)


def test_each_device_gets_its_own_level_and_playback_agrees(tmp_path, display):
    env = together(drivers.swiftshader(), drivers.mock_driver(tmp_path)) | display.env
    document = doctor(env=env)
    by_name = {device["name"]: device for device in document["devices"]}
    mock = by_name.pop("Vulkan Mock Device")
    [swiftshader] = by_name.values()
    assert levels(swiftshader["outputs"]) == {
        "window": "emulated",
        "display": None,
        "headless": "emulated",
    }
    assert swiftshader["surfaces"]["window"] == {"queue_families": [0], "supportsProtected": False}
    assert mock["surfaces"]["display"]["queue_families"]
    # It lists the extension, which proves nothing.
    assert mock["extensions"]["VK_EXT_pipeline_protected_access"]
    assert not mock["features"]["pipelineProtectedAccess"]
    assert levels(document["outputs"])["headless"] == "hardware"

    report = tmp_path / "report.json"
    play = ("demo", "--untimed", "--no-audio", "--frames=1", "--geometry=64x36", "--report", report)
    for output, flags in (("headless", ["--headless"]), ("display", ["--display"])):
        run = pplay(*play, *flags, env=env)
        choice = document["outputs"][output]
        assert json.loads(report.read_text())["protection"] == choice["protection"]
        assert (choice["reason"] in run.stderr) == (choice["protection"] == "emulated")

    chosen = doctor("--device=swift", env=env)
    assert chosen["devices"] == [swiftshader]
    assert chosen["outputs"] == swiftshader["outputs"]
    assert doctor("--device", swiftshader["uuid"].upper(), env=env) == chosen


def test_other_active_layers_are_named():
    name = "VK_LAYER_MESA_overlay"
    assert name not in doctor()["devices"][0]["other_layers"]
    assert name in doctor(env={"VK_INSTANCE_LAYERS": name})["devices"][0]["other_layers"]


def test_its_window_is_never_shown(display):
    """The X server itself says which windows were made and which were mapped."""
    xlib = ctypes.CDLL("libX11.so.6")
    xlib.XOpenDisplay.restype = ctypes.c_void_p
    xlib.XDefaultRootWindow.restype = ctypes.c_ulong
    server = ctypes.c_void_p(xlib.XOpenDisplay(display.name.encode()))
    root = ctypes.c_ulong(xlib.XDefaultRootWindow(server))
    substructure_mask, create_notify, map_notify = ctypes.c_long(1 << 19), 16, 19
    xlib.XSelectInput(server, root, substructure_mask)
    xlib.XSync(server, False)
    document = doctor("--validate", env=display.env)
    xlib.XSync(server, False)
    event, kinds = (ctypes.c_int * 48)(), set()
    while xlib.XPending(server):
        xlib.XNextEvent(server, event)
        kinds.add(event[0])
    xlib.XCloseDisplay(server)
    assert document["outputs"]["window"]["protection"] == "emulated"
    assert create_notify in kinds
    assert map_notify not in kinds


def test_a_profile_shows_the_layers_answers(display):
    document = doctor("--profile=no-protected-surface,no-zero-init,one-queue", env=display.env)
    [device] = document["devices"]
    assert device["through_layer"]
    assert device["features"]["protectedMemory"]
    assert not device["features"]["zeroInitializeDeviceMemory"]
    assert [(each["count"], each["protected"]) for each in device["queue_families"]] == [(1, True)]
    assert "playback would go headless" in document["outputs"]["window"]["reason"]


def test_under_emulate_nothing_is_called_hardware():
    document = doctor(through=("emulate", "--", *PPLAY))
    assert document["devices"][0]["through_layer"]
    assert document["outputs"]["headless"]["protection"] == "emulated"
    assert "from outside" in document["outputs"]["headless"]["reason"]


def test_asking_for_hardware_fails_where_there_is_none():
    document = doctor("--protection=hardware", code=5)
    assert "does not offer protectedMemory" in document["outputs"]["headless"]["reason"]


def test_with_no_working_driver_there_is_still_a_document(broken_driver):
    document = doctor(env=broken_driver, code=6)
    assert document["devices"] == []
    assert "no Vulkan driver" in document["problems"][0]
    assert "gone.so" in document["loader_errors"][0]


def test_the_tables_name_a_broken_driver_beside_a_working_one(broken_driver):
    run = pplay("doctor", env=together(broken_driver, drivers.lavapipe()) | {"COLUMNS": 200})
    assert run.returncode == 0, run.stderr
    assert "[bold]gone.so" in run.stdout
    rows = [line.split()[:2] for line in run.stdout.splitlines()]
    for row in (["protectedMemory", "no"], ["synchronization2", "yes"], ["headless", "emulated"]):
        assert row in rows


@pytest.mark.parametrize("flag", ["--device=7", "--profile=nonsense"])
def test_a_wrong_choice_takes_one_line(flag):
    run = pplay("doctor", flag)
    assert (run.returncode, run.stdout) == (2, "")
    [line] = run.stderr.splitlines()
    assert "choose from" in line


def described(driver_id, driver, protected, surface):
    """A device whose one protected surface, if any, is that one."""
    return {
        "driver_id": f"VK_DRIVER_ID_{driver_id}",
        "driver": driver,
        "type": "integrated",
        "through_layer": False,
        "features": {"protectedMemory": protected},
        "surfaces": {
            each: {"supportsProtected": each == surface} for each in ("window", "display")
        },
    }


@pytest.mark.parametrize(
    ("driver_id", "driver", "protected", "surface", "expected"),
    [
        ("INTEL_OPEN_SOURCE_MESA", "Mesa 25.0.7", False, None, ["Gen12"]),
        ("INTEL_OPEN_SOURCE_MESA", "Mesa 25.0.7", True, None, ["use --headless", "suspend"]),
        ("INTEL_OPEN_SOURCE_MESA", "Mesa 26.2.0", True, "display", ["use --display", "suspend"]),
        ("INTEL_OPEN_SOURCE_MESA", "Mesa 25.0.7", True, "window", ["suspend"]),
        ("MESA_RADV", "radv Mesa 26.1.9", False, None, ["Mesa 26.2", "amdgpu.tmz=1"]),
        ("MESA_RADV", "radv Mesa 26.10.0", False, None, ["amdgpu.tmz=1"]),
        ("MESA_RADV", "radv Mesa 26.2.0", True, "window", []),
        ("NVIDIA_PROPRIETARY", "NVIDIA 580.95", False, None, ["another GPU"]),
        ("NVIDIA_PROPRIETARY", "NVIDIA 540.4", True, "window", []),
        ("ARM_PROPRIETARY", "Mali", False, None, []),
    ],
)
def test_remedies_fit_what_is_missing(driver_id, driver, protected, surface, expected):
    device = described(driver_id, driver, protected, surface)
    for words, remedy in zip(expected, remedies(device), strict=True):
        assert words in remedy
        assert "not seen on hardware" in remedy.lower()
    assert remedies(device | {"through_layer": True}) == []


@pytest.mark.parametrize(
    ("name", "has_tmz"),
    [
        ("AMD Radeon RX 580 Series (RADV POLARIS10)", False),
        ("AMD Radeon Vega 10 Graphics (RADV RAVEN)", False),
        ("AMD Radeon Pro VII (RADV VEGA20)", False),
        ("AMD RADV RENOIR", False),
        ("AMD Radeon RX Vega (RADV VEGA10)", True),
        ("AMD Radeon RX 5700 XT (RADV NAVI10)", True),
        ("AMD Radeon Graphics (RADV GFX1201)", True),
    ],
)
def test_tmz_is_advised_only_where_radv_can_use_it(name, has_tmz):
    device = described("MESA_RADV", "radv Mesa 26.2.6", False, None) | {"name": name}
    [remedy] = remedies(device)
    assert ("amdgpu.tmz=1" in remedy, "no setting gives it" in remedy) == (has_tmz, not has_tmz)


def test_intels_surface_is_blamed_only_if_it_was_asked():
    device = described("INTEL_OPEN_SOURCE_MESA", "Mesa 26.2.6", True, None)
    device["surfaces"] = {"display": {"queue_families": [], "supportsProtected": False}}
    [only] = remedies(device)
    assert "suspend" in only
    device["surfaces"]["window"] = {"queue_families": [0], "supportsProtected": False}
    assert "no protected swapchain in a window" in remedies(device)[0]


def test_protected_formats_and_handles_are_listed():
    assert doctor()["devices"][0]["protected_formats"] == []
    flags, swiftshader = ("--protection=emulated", "--validate"), drivers.swiftshader()
    [device] = doctor(*flags, env=swiftshader)["devices"]
    formats = {each["name"]: each for each in device["protected_formats"]}
    assert (formats["NV12"]["ycbcr_conversion"], formats["NV12"]["render_target"]) == (True, False)
    assert (formats["R8"]["ycbcr_conversion"], formats["R8"]["render_target"]) == (None, True)
    for shared in (formats["R8"], device["protected_buffers"]):
        assert (shared["opaque_fd"]["export"], shared["dma_buf"]["export"]) == (True, False)
    table = pplay("doctor", *flags, env=swiftshader).stdout
    assert "R8 image export, import no" in " ".join(table.split())


def test_only_radvs_claim_for_a_window_is_doubted():
    radv = described("MESA_RADV", "radv Mesa 26.2.0", True, "window")
    [warning] = warnings(radv)
    assert "without asking the compositor" in warning
    assert warnings(radv | {"through_layer": True}) == []
    assert warnings(described("MESA_RADV", "radv Mesa 26.1.0", False, None)) == []
    assert warnings(described("NVIDIA_PROPRIETARY", "NVIDIA 540.4", True, "window")) == []
