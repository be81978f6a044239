"""What every command shares: picking it, and printing to streams that may not take it."""

import json
import os
import subprocess
import tomllib
from importlib import metadata
from pathlib import Path

import pytest

from player.cli.main import main
from tests.support.clips import ffmpeg
from tests.support.command import PPLAY, pplay

ROOT = Path(__file__).resolve().parents[2]
CLIP = ROOT / "media/demo/demo.mp4"
BENCH = ["bench", "--measure=decrypt", "--rounds=16"]


def run(words, **streams):
    """Buffered, as users have it: Python then tries a failed write again at exit."""
    env = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    streams = {"stderr": subprocess.PIPE, **streams}
    return subprocess.run([*PPLAY, *words], env=env, text=True, timeout=120, **streams)


@pytest.mark.parametrize("flag", ["--version", "-V"])
def test_the_version_needs_no_package_metadata(flag, monkeypatch, capsys):
    def absent(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(metadata, "version", absent)
    stated = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert main([flag]) == 0
    assert capsys.readouterr().out == f"pplay {stated}\n"


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("docter", "did you mean `pplay doctor`?"),
        ("prob a.mp4 --json", "did you mean `pplay probe`?"),
        ("help", "did you mean `pplay --help`?"),
        ("version", "did you mean `pplay --version`?"),
        ("--headless demo", "put the command first"),
        ("-a.mp4", "write ./-a.mp4"),
        ("snapshot a.mp4 --headless --no-osd -o a.JPG", "end the name in .png"),
    ],
)
def test_a_slip_gets_its_remedy(line, remedy, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("-a.mp4").touch()
    assert main(line.split()) == 2
    assert remedy in capsys.readouterr().err


@pytest.mark.parametrize("words", [["docter"], ["play", "demo"]])
def test_a_file_named_like_a_command_is_opened(words, tmp_path):
    (tmp_path / words[-1]).touch()
    assert f"{words[-1]}: is empty" in pplay(*words, cwd=tmp_path, env={"PYTHONPATH": ROOT}).stderr


@pytest.mark.parametrize(
    "words",
    [["--help"], ["-V"], ["probe", "-h"], ["probe", CLIP], ["doctor"], ["doctor", "--json"], BENCH],
    ids=str,
)
def test_results_to_a_full_disk_give_one_line(words):
    with open("/dev/full", "w") as full:
        done = run(words, stdout=full)
    assert done.returncode == 7
    assert done.stderr.splitlines()[-1].startswith("pplay: cannot write to standard output (No sp")


@pytest.mark.parametrize("words", [["probe", "--help"], ["probe", CLIP]], ids=str)
def test_a_reader_that_has_gone_gives_no_message(words):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe:
        done = run(words, stdout=pipe)
    assert (done.returncode, done.stderr) == (141, "")


def test_news_that_cannot_be_written_leaves_the_exit_code():
    with open("/dev/full", "w") as full:
        assert run(["probe", "absent.mp4"], stderr=full).returncode == 3


def test_closed_streams_do_not_stop_a_benchmark(tmp_path):
    done = run([*BENCH, "--json", tmp_path / "run.json"], preexec_fn=lambda: os.closerange(1, 3))
    assert done.returncode == 0
    assert (tmp_path / "run.json").read_text().startswith("{")


def test_letters_that_the_terminal_lacks_are_escaped(tmp_path):
    ascii_only = {"PYTHONIOENCODING": "ascii"}
    table = pplay("doctor", env=ascii_only)
    assert table.returncode == 0 and "headless" in table.stdout and "\\u" not in table.stdout
    ffmpeg("-f lavfi -i testsrc2=s=64x64:d=0.1 é.mp4", tmp_path)
    assert "\\xe9.mp4" in pplay("probe", tmp_path / "é.mp4", env=ascii_only).stdout


def test_json_is_valid_unicode_whatever_the_file_is_called(tmp_path, capsys):
    ffmpeg("-f lavfi -i testsrc2=s=64x64:d=0.1 a.mp4", tmp_path)
    clip = (tmp_path / "a.mp4").rename(tmp_path / os.fsdecode(b"\xc3\xa9 a:\xff.mp4"))
    assert main(["probe", "--json", str(clip)]) == 0
    assert json.loads(capsys.readouterr().out)["title"] == "é a:?.mp4"


@pytest.mark.parametrize(
    "line",
    [
        "a.mp4 --report a.en.srt",
        "a.mp4 --overlay a.toml --report logo.png",
        "snapshot a.mp4 --protection off --overlay a.toml -o logo.png",
    ],
)
def test_no_output_replaces_an_input_that_was_not_typed(line, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("a.mp4").symlink_to(CLIP)
    Path("a.en.srt").touch()
    Path("logo.png").write_bytes(CLIP.with_name("logo.png").read_bytes())
    Path("a.toml").write_text('[[overlay]]\nimage = "logo.png"\n')
    assert main(line.split()) == 2
    assert "would replace an input" in capsys.readouterr().err
