"""Installed into a clean environment outside the checkout, the player is whole."""

import json
import os
import shutil
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import av
import pytest

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "GIT_DIR"))}


def run(*words, cwd):
    done = subprocess.run(
        list(map(str, words)), cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def copy_as_repository(target):
    """The tree as it is now, committed or not, with a leftover of an earlier build."""
    patterns = [".git", *(Path(line).name for line in (ROOT / ".gitignore").read_text().split())]
    shutil.copytree(ROOT, target, ignore=shutil.ignore_patterns(*patterns))
    (target / "player/_built").mkdir()
    (target / "player/_built/stale.spv").touch()
    settings = ["-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false"]
    for words in (["init"], ["add", "."], ["commit", "-m", "Snapshot"]):
        run("git", *settings, *words, cwd=target)


@pytest.mark.timeout(1200)  # it downloads the dependencies
def test_the_demo_plays_from_a_wheel_and_from_git(tmp_path):
    source, home = tmp_path / "source", tmp_path / "environment"
    copy_as_repository(source)
    run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, cwd=source)
    [built] = tmp_path.glob("*.whl")
    tools = Path(sys.executable).parent  # where auditwheel finds patchelf
    repair = [sys.executable, "-m", "auditwheel", "repair", built]
    run("env", f"PATH={tools}:{os.environ['PATH']}", *repair, cwd=tmp_path)
    [wheel] = tmp_path.glob("wheelhouse/*-py3-none-manylinux*.whl")
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
    assert "player/_built/stale.spv" not in names
    assert [name for name in names if ".libs/" in name and not name.endswith("/")] == []
    assert any(name.endswith("/LICENSE") for name in names)
    with av.open(str(ROOT / "media/demo/demo.mp4")) as demo:
        frames = demo.streams.video[0].frames

    # One environment serves both, so that the dependencies are installed once.
    venv.create(home, symlinks=True)
    pip = [sys.executable, "-m", "pip", "--python", home / "bin/python"]
    for origin in (wheel, f"git+{source.as_uri()}"):
        run(*pip, "install", "--no-compile", origin, cwd=tmp_path)
        words = ["demo", "--headless", "--untimed", "--report", "r.json"]
        run(home / "bin/pplay", *words, cwd=tmp_path)
        report = json.loads((tmp_path / "r.json").read_text())
        assert (report["protection"], report["frames"]["presented"]) == ("emulated", frames)
        (tmp_path / "r.json").unlink()
        run(*pip, "uninstall", "--yes", "protected-player", cwd=tmp_path)
        assert not list(home.glob("lib/*/site-packages/player/_built"))
