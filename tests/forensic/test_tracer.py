"""The search and its verdict, on pictures that the real video pass has marked."""

import random
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageOps

from player.forensic.detector import MAX_FALSE_MATCH_CHANCE, SessionDetector
from player.forensic.leak import LeakFrame
from player.forensic.pattern import CHECK, Carriers, ForensicMark
from player.forensic.residual import residual_pyramid
from player.forensic.search import UPRIGHT, find_tiles
from player.forensic.tracer import trace
from player.render.readback import read_back
from player.render.scene import Scene
from tests.support import leaks
from tests.support.screens import validated_device

SESSION = 0x7F3A91C2
SIZE = 960, 540
RELEASED = Path(__file__).parents[1] / "released"


@pytest.fixture(scope="module")
def show():
    with validated_device("off") as gpu:
        frame = leaks.scenery(*SIZE)

        def shown(mark, size=SIZE):
            return Image.fromarray(read_back(gpu, Scene(frame, mark=mark), size)[..., :3])

        yield shown


@pytest.fixture(scope="module")
def marked(show):
    return show(ForensicMark(SESSION))


def grey(picture):
    return np.asarray(picture.convert("L"))


ABUSES = {
    "jpeg": leaks.jpeg,
    "half": lambda picture: leaks.scaled(picture, 0.5),
    "larger": lambda picture: leaks.scaled(picture, 1.37),
    "squeezed": lambda picture: leaks.scaled(picture, 0.75, 1),
    "cropped": lambda picture: leaks.cropped(picture, 0.25, random.Random(0)),
    "desktop": lambda picture: leaks.on_desktop(
        picture, Image.effect_noise((800, 450), 30).convert("RGB"), random.Random(0)
    ),
    "gamma": lambda picture: leaks.grey_with_gamma(picture, 1.6),
    "mirrored": ImageOps.mirror,
    "on its side": lambda picture: picture.transpose(Image.Transpose.ROTATE_90),
    "camera": lambda picture: leaks.photographed(picture, -3, 0.03),
}


@pytest.mark.parametrize("abuse", ABUSES)
def test_the_session_survives(marked, abuse):
    assert leaks.traced(ABUSES[abuse](marked)) == SESSION


def test_a_small_window_is_found_on_a_busy_desktop(show):
    window = show(ForensicMark(SESSION), (320, 180))
    wallpaper = Image.fromarray(np.random.default_rng(0).integers(124, 132, (360, 640), np.uint8))
    desktop = leaks.on_desktop(window, wallpaper.convert("RGB"), random.Random(1), (1280, 720))
    assert leaks.traced(desktop) == SESSION


@pytest.mark.parametrize("session", [0, 0xFFFFFFFF, 0x000000FF])
def test_any_id_is_read_under_its_own_secret_only(show, session):
    picture = leaks.scaled(show(ForensicMark(session, b"ours")), 0.5)
    assert [leaks.traced(picture, secret) for secret in (b"ours", b"")] == [session, None]


@pytest.mark.parametrize("size", [(1, 1), (3, 900), (320, 180)])
def test_an_unmarked_picture_names_nobody(show, size):
    assert leaks.traced(show(None).resize(size)) is None
    assert leaks.traced(Image.new("L", size)) is None


def test_two_sessions_blended_never_name_a_third(show):
    """The ID's bytes then suggest fourteen mixtures as strongly as the two real ones."""
    for first, second in np.random.default_rng(0).integers(2**32, size=(4, 2)).tolist():
        blend = Image.blend(show(ForensicMark(first)), show(ForensicMark(second)), 0.5)
        assert leaks.traced(blend) in (first, second)


def test_wrong_ids_pass_the_check_no_more_often_than_is_stated(marked):
    carriers = Carriers()
    residuals = residual_pyramid(grey(marked).astype(np.float32))
    detector = SessionDetector(carriers)
    amplitudes = next(
        each for each in find_tiles(residuals, carriers, UPRIGHT) if detector.match(each)
    )

    def as_first_test(session):
        detector.tests = 0
        return detector.chance(amplitudes, session) / 2  # the first test has half of the chance

    assert as_first_test(SESSION) < MAX_FALSE_MATCH_CHANCE
    chances = np.array([as_first_test(SESSION + step) for step in range(1, 20_000)])
    for stated in (0.3, 0.03, 0.003):
        assert stated / 30 < np.mean(chances <= stated) <= stated


def test_the_chances_of_all_tests_add_up_to_no_more_than_one_test_alone():
    carriers = Carriers()
    detector, amplitudes = SessionDetector(carriers), np.zeros(len(carriers.waves), np.complex64)
    amplitudes[carriers.parts == CHECK] = carriers.phases(CHECK, SESSION)
    alone = np.exp(-np.sum(carriers.parts == CHECK))
    assert 0.99 < sum(alone / detector.chance(amplitudes, SESSION) for _ in range(500)) <= 1


def noisy(picture, count):
    noise = np.random.default_rng(0)
    still = grey(leaks.scaled(picture, 0.5))
    for _ in range(count):
        yield LeakFrame((still + noise.normal(0, 40, still.shape)).clip(0, 255).astype(np.uint8))


def test_evidence_is_gathered_over_frames_until_it_is_enough(marked):
    assert trace(noisy(marked, 1)).match is None
    match, frames, _ = trace(noisy(marked, 1000))
    assert match.session == SESSION
    assert 1 < frames < 200


def test_a_mark_that_comes_late_or_at_another_size_is_found(show, marked):
    before = [LeakFrame(grey(leaks.scaled(show(None), 0.4)))] * 100
    for scale in (0.4, 0.5):
        after = [LeakFrame(grey(leaks.scaled(marked, scale)))] * 40
        assert trace(before + after).match.session == SESSION


@pytest.mark.parametrize(
    ("name", "secret"), [("mark_1.jpg", b""), ("mark_1_secret.jpg", b"sesame")]
)
def test_stored_pictures_are_still_traced(name, secret):
    assert leaks.traced(Image.open(RELEASED / name), secret) == SESSION
