"""./run, in a folder of its own, with stand-ins for the tools that change a system."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
LOG = 'echo "${0##*/} $*" >&2'
TOOLS = {
    "dpkg-query": """shift 2; for name; do
        case $name in *t64) [ "$name" = "$RENAMED" ] || continue ;; esac
        case " $ABSENT " in *" $name "*) ;; *) printf 'installed=%s;' "$name";; esac; done""",
    "apt-get": LOG,
    "apt-cache": 'case $2 in "$RENAMED") echo known ;; *t64) ;; *) echo known ;; esac',
    "sudo": '"$@"',
    "cmake": '[ "$1" != --install ] || mkdir -p "$4/player/_built"',
    "python3": """case $1$2 in
        -c*) echo "$0" ;;
        -mvenv) rm -rf "$4"; mkdir -p "$4/bin" "$4/lib/python/site-packages"
            cp "${0%/*}"/venv/* "$4/bin" ;;
    esac""",
    "venv/python": LOG,
    "venv/pplay": 'echo "$PWD"; printf "[%s]" "$@"; cat; exit 4',
    "venv/pytest": LOG,
    "venv/ruff": LOG,
    "venv/mypy": LOG + '; exit "${MYPY_CODE:-0}"',
    "venv/lint-imports": LOG,
}


@pytest.fixture
def checkout(tmp_path):
    folder = tmp_path / "a checkout"
    for name in ("layer/a.c", "shaders/a.frag", "media/a", "pyproject.toml", "CMakeLists.txt"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    shutil.copy(ROOT / "run", folder)
    (tmp_path / "tools/venv").mkdir(parents=True)
    for name, script in TOOLS.items():
        (tmp_path / "tools" / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "tools" / name).chmod(0o755)
    return folder


def run(checkout, *words, **variables):
    home = checkout.parent
    env = {"PATH": f"{home}/tools:{os.defpath}", **variables}
    command = [checkout / "run", *words]
    return subprocess.run(command, cwd=home, env=env, input="in", capture_output=True, text=True)


def test_pplay_keeps_the_arguments_folder_streams_and_exit_code(checkout):
    done = run(checkout, "a b.mp4", "")
    assert (done.returncode, done.stdout) == (4, f"{checkout.parent}\n[a b.mp4][]in")


@pytest.mark.parametrize(("word", "names"), [("demo", "libass9"), ("test", "libass9 vulkan-tools")])
def test_only_missing_packages_are_installed_after_saying_so(checkout, word, names):
    first, *rest = run(checkout, word, ABSENT="libass9 vulkan-tools").stderr.splitlines()
    assert first.startswith("run: installing with")
    assert first.endswith(f"apt-get: {names}")
    assert rest[1].endswith(f"install --no-install-recommends {names}")


def test_a_library_may_go_by_its_debian_13_name(checkout):
    renamed = {"RENAMED": "libasound2t64"}
    assert "apt-get" not in run(checkout, "demo", ABSENT="libasound2", **renamed).stderr
    news = run(checkout, "demo", ABSENT="libasound2 libasound2t64", **renamed).stderr
    assert "--no-install-recommends libasound2t64\n" in news


def test_only_what_changed_is_done_again(checkout):
    def steps(word="demo"):
        news = run(checkout, word).stderr
        return [step for step in ("creating", "pip install", "building") if step in news]

    assert steps() == ["creating", "pip install", "building"]
    assert steps() == []
    for name in ("layer/a.c", "shaders/new.frag", "media/a"):
        (checkout / name).write_text("changed")
        assert steps() == ["building"]
    (checkout / "pyproject.toml").write_text("changed")
    assert steps() == steps("test") == ["pip install", "building"]
    assert steps() == steps("test") == []
    checkout = checkout.rename(checkout.with_name("moved"))
    assert steps() == ["creating", "pip install", "building"]


def test_a_failed_check_fails_the_run_after_the_tests(checkout):
    assert run(checkout, "test").returncode == 0
    done = run(checkout, "test", "-k", "tools", "tools/venv::x", MYPY_CODE="1")
    assert done.returncode == 1
    assert done.stderr.splitlines()[-2:] == [
        f"pytest -n 2 -k tools {checkout.parent}/tools/venv::x",
        "run: failed: [mypy]",
    ]


def test_the_quick_tests_follow_the_checks_and_all_exist(checkout):
    *checks, tests = run(checkout, "test", "--quick", "-x").stderr.splitlines()
    *paths, last = tests.replace(f"{checkout}/", "").removeprefix("pytest -n 2 ").split()
    assert ("run: mypy" in checks, last) == (True, "-x")
    assert paths and all((ROOT / path).exists() for path in paths)
