import pytest

from tests.support.interface import Bench


@pytest.fixture
def bench():
    """Makes benches, and closes them afterwards."""
    made = []

    def make(*size, **facts):
        made.append(Bench(*size, **facts))
        return made[-1]

    yield make
    for each in made:
        each.interface.close()
