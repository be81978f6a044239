"""The whole protected path in a real window, judged by its pixels and by validation."""

import numpy as np
import pytest

from player.errors import DeviceError, ProtectionError
from player.gpu.layer import PROFILES
from player.gpu.settings import Direct, GpuOptions, Offscreen, Techniques, Windowed
from player.model.drawlist import Colour, DrawList, FilledRect, Rect
from player.model.protection import Protection
from player.render.scene import Scene
from player.render.video_output import VideoOutput
from tests.support import drivers
from tests.support.display import wait_for
from tests.support.pictures import BARS, bars, largest_error, stripe_centres

WINDOW = Windowed("bars", (128, 72), (0, 0), exact_size=True)
# With these two a grab of the window has no picture to find.
WINDOWED_PROFILES = [name for name in PROFILES if name not in ("no-protected-surface", "capture")]


def scene(step):
    return Scene(bars(), DrawList(step, (FilledRect(Rect(step % 8, 0, 16, 8), Colour(1, 0, 1)),)))


def shows_bars(screen, display, size):
    screen.events(0.01)
    screen.show(scene(0))
    picture = np.asarray(display.grab())[: size[1], : size[0]]
    return (
        screen.size == size
        and largest_error(stripe_centres(picture, 8), BARS * 255) <= 3
        and picture[4, 4].tolist() == [255, 0, 255]
    )


def play_with_resizes(display, options):
    with VideoOutput(options, WINDOW, vsync=True, notify=print) as screen:
        screen.reveal()
        window = display.xdotool("search", "--name", rf"bars \[{screen.protection}\]")
        for size in ((128, 72), (320, 180), (96, 54)):
            display.xdotool("windowsize", window, *size)
            for step in range(4):
                screen.show(scene(step))
            wait_for(lambda size=size: shows_bars(screen, display, size), f"bars at {size}")
    return screen


@pytest.fixture(autouse=True)
def on_display(display, monkeypatch):
    monkeypatch.setenv("DISPLAY", display.name)


@pytest.mark.parametrize("validation", ["above", "below"])
@pytest.mark.parametrize("profile", WINDOWED_PROFILES)
def test_bars_under_every_profile(display, profile, validation, capfd):
    screen = play_with_resizes(display, GpuOptions(validation=validation, profile=profile))
    assert (screen.protection, screen.validation_errors) == (Protection.EMULATED, 0)
    assert "VIOLATION" not in capfd.readouterr().err
    used = screen.describe()
    assert used["target"] == "swapchain"
    assert (used["submit"] == "vkQueueSubmit") == (profile == "vulkan-1.1")
    if profile != "vulkan-1.1":
        assert (used["pipelines"] == "unflagged") == (profile == "no-pipeline-flags")
        assert (used["zeroing"] == "clear") == (profile == "no-zero-init")


@pytest.mark.parametrize("protection", ["auto", "off"])
@pytest.mark.parametrize(
    ("driver", "path"),
    [
        (drivers.lavapipe, "auto"),
        (drivers.lavapipe, "planes"),
        (drivers.swiftshader, "auto"),
        (drivers.swiftshader, "ycbcr"),
    ],
)
def test_bars_on_each_driver_and_level(display, driver, path, protection, monkeypatch):
    for name, value in driver().items():
        monkeypatch.setenv(name, value)
    options = GpuOptions(protection, None, "above", None, Techniques(video_path=path))
    screen = play_with_resizes(display, options)
    assert screen.protection == {"auto": "emulated", "off": "off"}[protection]
    assert ("SwiftShader" in screen.describe()["device"]) == (driver is drivers.swiftshader)


@pytest.mark.parametrize("validation", ["above", "below"])
def test_an_unprotected_surface_is_never_drawn_on(display, validation):
    news = []
    options = GpuOptions(validation=validation, profile="no-protected-surface")
    with VideoOutput(options, WINDOW, vsync=True, notify=news.append) as screen:
        screen.show(scene(0))
        assert not np.asarray(display.grab()).any()
    assert (screen.protection, screen.describe()["target"]) == ("emulated", "offscreen")
    assert "playing headless" in news[0]


def test_protected_pictures_cannot_be_read_back():
    with (
        VideoOutput(GpuOptions(), Offscreen((64, 36)), vsync=False, notify=print) as screen,
        pytest.raises(ProtectionError, match="use --protection off"),
    ):
        screen.read_back(scene(0))


def test_direct_display_on_the_mock_driver(tmp_path, monkeypatch):
    for name, value in drivers.mock_driver(tmp_path).items():
        monkeypatch.setenv(name, value)
    with VideoOutput(GpuOptions(), Direct(), vsync=True, notify=print) as screen:
        screen.show(scene(0))
    assert (screen.protection, screen.describe()["target"]) == ("emulated", "swapchain")
    assert screen.size == (1920, 1080)

    # The mock leaves some limits at zero, which no call can keep. Nothing else may be reported.
    news = []
    screen = VideoOutput(GpuOptions(validation="above"), Direct(), vsync=True, notify=news.append)
    for step in range(5):
        screen.show(scene(step))
    with pytest.raises(DeviceError, match="validation reported"):
        screen.close()
    assert {line.split(": ")[1] for line in news if line.startswith("validation")} <= {
        "VUID-VkDisplaySurfaceCreateInfoKHR-planeIndex-01252",  # older builds have no plane
        "VUID-vkGetDisplayPlaneSupportedDisplaysKHR-planeIndex-01249",
        "VUID-VkDisplaySurfaceCreateInfoKHR-alphaMode-01255",
        "UNASSIGNED-vkAllocateMemory-maxMemoryAllocationSize",
    }


@pytest.mark.parametrize(("every", "replaced"), [(1, False), (7, True)])
def test_a_suboptimal_swapchain_is_replaced_unless_it_always_was(monkeypatch, every, replaced):
    monkeypatch.setenv("PPLAY_LAYER_FAULTS", f"suboptimal:{every}")
    with VideoOutput(
        GpuOptions("emulated", None, "above"), WINDOW, vsync=False, notify=print
    ) as screen:
        first = screen._presenter.target
        assert all(screen.show(scene(step)) for step in range(20))
        assert (screen._presenter.target is not first) == replaced
