import pytest

from player.playback.audio.feeder import AudioFeeder
from tests.support.clips import Workshop


@pytest.fixture(scope="session")
def workshop(tmp_path_factory):
    return Workshop(tmp_path_factory.mktemp("playback"))


@pytest.fixture
def heard(monkeypatch):
    """Every chunk that is handed to the sound device's feeder."""
    chunks, add = [], AudioFeeder.add
    monkeypatch.setattr(
        AudioFeeder, "add", lambda self, chunk: (chunks.append(chunk), add(self, chunk))
    )
    return chunks
