import pytest

from player.playback.sound.feeder import Sound
from tests.support.clips import Workshop


@pytest.fixture(scope="session")
def workshop(tmp_path_factory):
    return Workshop(tmp_path_factory.mktemp("playback"))


@pytest.fixture
def heard(monkeypatch):
    """Every chunk that is handed to the sound device's feeder."""
    chunks, add = [], Sound.add
    monkeypatch.setattr(Sound, "add", lambda self, chunk: (chunks.append(chunk), add(self, chunk)))
    return chunks
