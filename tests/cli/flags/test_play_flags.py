import math
import re
from pathlib import Path

import pytest

from player.cli.commands import play, snapshot
from player.cli.main import main
from player.cli.parser import Parser
from player.playback.options import Options

DOCS = Path(__file__).parents[3] / "docs"


@pytest.fixture
def parse(monkeypatch):
    """What `pplay WORDS` would play, and how."""
    monkeypatch.setattr(play, "play_in_terminal", lambda source, options, _: (source, options))

    def parsed(words):
        parser = Parser()
        play.add_arguments(parser)
        return play.run(parser.parse(words.split()))

    return parsed


@pytest.mark.parametrize(
    ("words", "fields"),
    [
        ("a.mp4", {}),
        ("--loop a.mp4", {"loop": math.inf}),
        ("a.mp4 --loop", {"loop": math.inf}),
        ("--loop 3 a.mp4", {"loop": 3}),
        ("--loop=no a.mp4", {"loop": 0}),
        ("--fs --no-osd a.mp4 --no-audio", {"fullscreen": True, "osd": False, "audio": False}),
        ("a.mp4 --geometry 64x36+0+-5", {"size": (64, 36), "window_position": (0, -5)}),
        ("a.mp4 --sub-delay -1.5 --sid no", {"sub_delay": -1.5, "sid": "no"}),
        ("a.mp4 --sid=2 --expires 1:30", {"sid": 2, "expires": 90}),
        ("a.mp4 --start -1:30 --end -5", {"start": "-1:30", "end": "-5"}),
        ("a.mp4 --validate-below --gamma -7", {"validation": "below", "gamma": -7}),
    ],
)
def test_flags_become_options(parse, words, fields):
    assert parse(words) == ("a.mp4", Options(keys=[], key_files=[], overlays=[], **fields))


@pytest.mark.parametrize(
    "flag",
    [
        *("--speed=0", "--speed=nan", "--speed=fast", "--volume=131", "--gamma=inf"),
        *("--frames=0", "--frames=1.5", "--loop=-1", "--loop=often", "--sid=x", "--sid=0"),
        *("--start=soon", "--end=1:", "--expires=-1", "--sub-scale=0"),
        *("--geometry=640", "--geometry=0x0", "--geometry=99999x10"),
    ],
)
def test_a_bad_value_is_one_line_that_names_the_flag(flag, capsys):
    assert main(["a.mp4", flag]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert flag[2:].split("=")[0] in line


def test_the_manual_lists_exactly_the_flags_and_options_that_exist():
    flags = set()
    for command in (play, snapshot):
        parser = Parser(add_help=False)
        command.add_arguments(parser)
        flags |= set(re.findall(r"(?:^  |, )(--[a-z-]+)", parser.format_help(), re.MULTILINE))
    documented = set(re.findall(r"`(--[a-z-]+)", (DOCS / "playing.md").read_text()))
    assert documented - {"--flag"} == flags
    assert set(vars(Options())) <= set(re.findall(r"`(\w+)`", (DOCS / "api.md").read_text()))
