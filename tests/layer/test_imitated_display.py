"""Another program on the imitated display."""

from itertools import pairwise

import pytest

from tests.support.command import pplay
from tests.support.display_record import imitated_display, pictures_shown

HERTZ, PERIOD_NS = 20, 50_000_000


def test_vkcube_gets_one_picture_a_refresh(tmp_path, display):
    env = imitated_display(tmp_path, HERTZ, block_at=12, block_ms=300) | display.env
    done = pplay("emulate", "--", "vkcube", "--c", 16, "--width", 64, "--height", 64, env=env)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("injected a present that blocks") == 1
    pictures = pictures_shown(tmp_path)
    assert len(pictures) == 16
    for before, picture in pairwise(pictures):
        assert picture.refresh == 1 + max(before.refresh, picture.presented_ns // PERIOD_NS)
        assert picture.shown_ns == picture.refresh * PERIOD_NS
    # Once one of its three images is on screen, no more than two pictures wait.
    assert all(pictures[n - 2].shown_ns <= pictures[n].presented_ns for n in range(3, 16))
    assert pictures[11].presented_ns - pictures[10].presented_ns >= 300_000_000


@pytest.mark.parametrize("offered", [True, False])
def test_present_wait_is_offered_unless_switched_off(tmp_path, offered):
    env = imitated_display(tmp_path, HERTZ, present_wait=int(offered))
    done = pplay("emulate", "--", "vulkaninfo", env=env)
    assert done.returncode == 0, done.stderr
    assert ("presentWait = true" in done.stdout) == offered
