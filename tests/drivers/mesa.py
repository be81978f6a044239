"""Runs a command on Debian unstable's Mesa, with no GPU. Only lavapipe draws anything.

    .venv/bin/python -m tests.drivers.mesa radv|anv|lavapipe COMMAND...

The first use unpacks the packages into .venv/mesa, or the folder in PPLAY_MESA_FOLDER. Nothing is
installed. Delete the folder to get a newer Mesa. docs/drivers.md says what a run shows.
"""

import fcntl
import os
import platform
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from functools import cache
from pathlib import Path

FOLDER = Path(os.environ.get("PPLAY_MESA_FOLDER") or Path(sys.prefix, "mesa")).absolute()
_ROOT = FOLDER / "root"
_LIBRARIES = f"usr/lib/{sysconfig.get_config_var('MULTIARCH')}"
_STANDIN = FOLDER / "kernel_standin.so"
_PACKAGES = ("mesa-vulkan-drivers", "mesa-drm-shim", "vulkan-validationlayers", "libvulkan1")
_HEADERS = "libdrm-dev"  # without its dependencies, which are a whole toolchain
_MANIFESTS = {"radv": "radeon", "anv": "intel", "lavapipe": "lvp"}
_TIGER_LAKE = "9a49"


def _mirror():
    """The address from which apt takes this machine's own release of Debian."""
    release = platform.freedesktop_os_release()
    listed = ""
    if release["ID"] == "debian":
        listed = subprocess.check_output(["apt-get", "--print-uris", "update"], text=True)
    suites = f"{release.get('VERSION_CODENAME')}|stable|oldstable|testing|unstable|sid"
    found = re.search(rf"^'(\S+)/dists/(?:{suites})/InRelease'", listed, re.MULTILINE)
    if not found:
        sys.exit("apt names no Debian mirror here; run this on Debian 12 or later")
    return found[1]


def _unpack_packages():
    """apt gets a state of its own, in which nothing is installed, so it fetches every library."""
    print(f"unpacking Debian unstable's Mesa into {FOLDER}", file=sys.stderr)
    with tempfile.TemporaryDirectory(dir=FOLDER) as name:
        scratch = Path(name)
        keyring = "/usr/share/keyrings/debian-archive-keyring.gpg"
        (scratch / "sources.list").write_text(
            f"deb [signed-by={keyring}] {_mirror()} unstable main\n"
        )
        (scratch / "status").touch()
        for each in ("lists/partial", "archives/partial"):
            (scratch / each).mkdir(parents=True)
        settings = {
            "Dir::Etc::SourceList": scratch / "sources.list",
            "Dir::Etc::SourceParts": os.devnull,
            "Dir::State": scratch,
            "Dir::State::status": scratch / "status",
            "Dir::Cache": scratch,
            "Debug::NoLocking": "true",
            "APT::Update::Error-Mode": "any",
        }
        apt = ["apt-get", "-qq", *(f"-o{key}={value}" for key, value in settings.items())]
        fetch = ["install", "--download-only", "--no-install-recommends", *_PACKAGES]
        for words in (["update"], fetch, ["download", _HEADERS]):
            done = subprocess.run(
                [*apt, *words], cwd=scratch / "archives", capture_output=True, text=True
            )
            if done.returncode:
                sys.exit(f"{done.stderr}apt-get {words[0]} failed for Debian unstable")
        for package in (scratch / "archives").glob("*.deb"):
            subprocess.run(["dpkg-deb", "--extract", package, scratch / "root"], check=True)
        (scratch / "root").rename(_ROOT)  # so that an interrupted run leaves no half of it


@cache
def set_up():
    source = Path(__file__).with_name("kernel_standin.c")
    FOLDER.mkdir(parents=True, exist_ok=True)
    with (FOLDER / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not _ROOT.exists():
            _unpack_packages()
        if not _STANDIN.exists() or _STANDIN.stat().st_mtime < source.stat().st_mtime:
            flags = ["-O1", "-shared", "-fPIC", "-Wall", "-Wextra", "-Werror"]
            # Only libdrm's headers are wanted from there, so the system's come first.
            for folder in ("usr/include", "usr/include/libdrm"):
                flags += ["-idirafter", _ROOT / folder]
            subprocess.run(["cc", *flags, source, "-o", _STANDIN], check=True)


def manifest(driver):
    return _ROOT / f"usr/share/vulkan/icd.d/{_MANIFESTS[driver]}_icd.json"


def _variables(driver):
    variables = dict.fromkeys(("VK_DRIVER_FILES", "VK_ICD_FILENAMES"), manifest(driver))
    variables["MESA_SHADER_CACHE_DIR"] = FOLDER / "shader-cache"
    if driver == "lavapipe":
        variables["PPLAY_TEST_LAVAPIPE"] = manifest(driver)  # see tests/support/drivers.py
    elif driver == "anv":
        variables |= {"LD_PRELOAD": _STANDIN, "STANDIN_INTEL_ID": _TIGER_LAKE}
    else:  # Phoenix is the one GPU in Mesa's shim that has protected memory.
        shim = _ROOT / _LIBRARIES / "libamdgpu_noop_drm_shim.so"
        variables |= {"LD_PRELOAD": f"{_STANDIN}:{shim}", "AMDGPU_GPU_ID": "phoenix"}
    return variables


def on_driver(driver, **variables):
    """The words to put before a command, so that it and its children run on that driver.

    The new drivers need the new C library. So in a mount namespace that only the command sees,
    the unpacked libraries and layer manifests are laid over the system's.
    """
    set_up()
    mounts = "".join(
        f'mount -t overlay -o "ro,lowerdir=$0/{path}:/{path}" overlay /{path} && '
        for path in ("usr/share/vulkan/explicit_layer.d", _LIBRARIES)
    )
    unshare = ["unshare", "--mount", *(["--map-root-user"] if os.geteuid() else [])]
    settings = [f"{name}={value}" for name, value in (_variables(driver) | variables).items()]
    return [*unshare, "sh", "-c", f'{mounts}exec env "$@"', str(_ROOT), *settings]


if __name__ == "__main__":
    if len(sys.argv) < 3 or sys.argv[1] not in _MANIFESTS:
        sys.exit(__doc__)
    words = [*on_driver(sys.argv[1]), *sys.argv[2:]]
    os.execv(shutil.which(words[0]), words)
