"""An address typed where a file's name belongs is refused without its token."""

import pytest

from player.cli.main import main

SERVER = "127.0.0.1:9"  # never asked: each is refused before any request
ADDRESSES = [
    f"{SERVER}/a.mpd?t=hush",
    f" http://{SERVER}/hush/a.mpd",
    f"http:/{SERVER}/hush/a.mpd",
    f"me:hush@{SERVER}/a.mpd",
    "a.mpd?t=" + "hush" * 100,
]


def refusal(capfd, *words):
    assert main(words) in (2, 3, 4)
    (line,) = capfd.readouterr().err.splitlines()
    assert "hush" not in line
    return line


@pytest.mark.parametrize("address", ADDRESSES)
def test_a_mistyped_source_is_told_to_begin_with_its_scheme(capfd, address):
    assert "begin it with http://" in refusal(capfd, "probe", address)


@pytest.mark.parametrize("words", [("probe", "a.mp4", "--key-file"), ("trace",), ("probe", "a")])
def test_other_files_must_be_local(capfd, words):
    assert "address" in refusal(capfd, *words, f"http://{SERVER}/a?t=hush")


def test_a_file_that_has_such_a_name_is_read(tmp_path, capfd):
    (keys := tmp_path / "keys?t=1").write_text("not a key")
    assert "line 1" in refusal(capfd, "probe", "a.mp4", "--key-file", str(keys))


def test_the_output_that_is_named_twice_is_the_one_blamed(tmp_path, capfd):
    flags = {"--report": "one.json", "--timeline": "two.json", "--request-log": "two.json"}
    words = [f"{flag}={tmp_path / name}" for flag, name in flags.items()]
    assert "two.json: two outputs" in refusal(capfd, "a.mp4", *words)
