"""`--isolate` from outside: the keys, the sandbox, the process's life, and other drivers."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager

import pytest

from player.diagnostics.audit.isolation import search_memory
from player.isolation.sandbox import ACTS
from tests.support import drivers
from tests.support.clips import VIDEO_ID, VIDEO_KEY
from tests.support.command import PPLAY, pplay
from tests.support.display import wait_for
from tests.support.isolation import children_of, is_running
from tests.support.packaged import package

BRIEFLY = ("--headless", "--untimed", "--frames=4", "--geometry=64x48", "--no-osd")
KEY = f"--key={VIDEO_ID}:{VIDEO_KEY}"
# Runs a command on what looks like a kernel that lacks the named system calls.
WITHOUT_CALLS = """
import ctypes, errno, os, sys
seccomp = ctypes.CDLL("libseccomp.so.2")
seccomp.seccomp_init.restype = ctypes.c_void_p
rules = ctypes.c_void_p(seccomp.seccomp_init(0x7FFF0000))
for name in sys.argv[1].split():
    number = seccomp.seccomp_syscall_resolve_name(name.encode())
    seccomp.seccomp_rule_add_array(rules, 0x50000 | errno.ENOSYS, number, 0, None)
assert seccomp.seccomp_load(rules) == 0
os.execv(sys.argv[2], sys.argv[2:])
"""


@pytest.fixture
def clip(workshop):
    return package(workshop, "cenc")


@contextmanager
def paused(*words, **options):
    script = (
        "import player, sys\n"
        "options = player.Options(key_files=[sys.argv[2]], isolate=True, headless=True)\n"
        "with player.Player(sys.argv[1], options, on_frame=lambda *_: input('\\n')) as playing:\n"
        "    playing.run()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    command = [sys.executable, "-c", script, *map(str, words)]
    with subprocess.Popen(command, **pipes, **options) as process:
        try:
            assert process.stdout.readline()
            yield process
        finally:
            process.kill()


def test_a_piped_key_never_enters_the_player_and_the_decoder_dies_with_it(clip):
    reader, writer = os.pipe()
    os.write(writer, f"{VIDEO_ID}:{VIDEO_KEY}\n".encode())
    os.close(writer)
    needles = {"key": [bytes.fromhex(VIDEO_KEY), VIDEO_KEY.encode()], "name": [b"/dev/fd/"]}
    with open(reader), paused(clip, f"/dev/fd/{reader}", pass_fds=[reader]) as process:
        assert search_memory(process.pid, needles) == {"name"}
        (decoder,) = children_of(process.pid)
    wait_for(lambda: not is_running(decoder), "the decoder's end")


def test_the_audit_finds_the_sandbox_holding():
    done = pplay("audit", "--isolate", "--json")
    isolation = json.loads(done.stdout)["isolation"]
    outcomes = {check["name"]: check["outcome"] for check in isolation["checks"]}
    assert outcomes.pop("trace") in ("refused", "left out")  # the latter with CAP_SYS_PTRACE
    assert outcomes.pop("pattern") == "left out"
    assert (len(outcomes), set(outcomes.values())) == (8, {"refused"})
    assert (done.returncode, isolation["verdict"]) == (0, "held")


def test_a_kernel_without_landlock_is_named_and_plays(clip, tmp_path):
    words = [*PPLAY, clip, KEY, "--isolate", *BRIEFLY, "--report", tmp_path / "r.json"]
    command = [sys.executable, "-c", WITHOUT_CALLS, "landlock_create_ruleset", *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "the decoder's sandbox has no landlock here" in done.stderr
    decoder = json.loads((tmp_path / "r.json").read_text())["decoder"]
    assert (decoder["isolated"], decoder["sandbox"], decoder["restarts"]) == (True, ["seccomp"], 0)


def test_without_any_sandbox_the_audit_fails():
    words = ["landlock_create_ruleset seccomp", *PPLAY, "audit", "--isolate", "--json"]
    done = subprocess.run([sys.executable, "-c", WITHOUT_CALLS, *words], capture_output=True)
    isolation = json.loads(done.stdout)["isolation"]
    leaked = {check["name"] for check in isolation["checks"] if check["outcome"] == "leaked"}
    assert (done.returncode, isolation["sandbox"], leaked) == (5, [], set(ACTS))


def test_a_device_that_shares_nothing_is_refused_but_the_demo_says_so_and_plays(clip):
    done = pplay(clip, KEY, "--isolate", "--profile=vulkan-1.1", *BRIEFLY)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, "cannot share protected R8 images" in line) == (5, True)
    done = pplay("demo", "--profile=vulkan-1.1", *BRIEFLY)
    assert (done.returncode, "the decoder is not isolated" in done.stderr) == (0, True)


def test_a_driver_that_only_says_that_it_exported_is_refused(clip, tmp_path):
    done = pplay(clip, KEY, "--isolate", *BRIEFLY, env=drivers.mock_driver(tmp_path))
    (line,) = done.stderr.splitlines()
    assert (done.returncode, "the driver exported no descriptor" in line) == (5, True)


def test_a_bad_key_file_gets_the_usual_line(clip, tmp_path):
    (tmp_path / "k").write_text("not a key")
    refusals = [pplay(clip, "--key-file", tmp_path / "k", *more) for more in ([], ["--isolate"])]
    assert {(done.returncode, done.stderr) for done in refusals} == {(4, refusals[0].stderr)}


def test_two_planes_are_shared_on_swiftshader_through_the_loss_of_either_device(clip):
    env = {**drivers.swiftshader(), "PPLAY_LAYER_FAULTS": "device-lost:25:1"}
    flags = ("--isolate", "--video-path=ycbcr", "--validate", *BRIEFLY, "--frames=30")
    done = pplay(clip, KEY, *flags, env=env)
    assert done.returncode == 0, done.stderr
    assert "30 frames presented, 0 dropped" in done.stderr
    assert "decoder isolated, device lost and rebuilt 1" in done.stderr
