import shutil

import pytest

from tests.support.clips import Workshop
from tests.support.ladder import Ladder, packaged_ladder


@pytest.fixture(scope="session")
def workshop(tmp_path_factory):
    return Workshop(tmp_path_factory.mktemp("workshop"))


@pytest.fixture
def ladder(workshop, tmp_path):
    """Gives a copy of a packaged stream, for a test to plant its fault in."""

    def copy(options="", **layout):
        shutil.copytree(packaged_ladder(workshop, options, **layout), tmp_path / "stream")
        return Ladder(tmp_path / "stream", workshop)

    return copy
