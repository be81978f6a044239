"""Takes from the decoder process everything but its sockets, its memory and its GPU.

libseccomp builds the system call filter. Landlock is three system calls, made here directly:
its Python bindings cannot yet restrict the threads that a driver has already started.
"""

import ctypes
import errno
import os
import resource
import signal
import socket
import stat
import struct
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from player.isolation import messages

ACTS = {
    "connect": "connect to a TCP port",
    "connect-local": "connect to a Unix socket",
    "read": "read a file",
    "write": "create a file",
    "run": "run a program",
    "signal": "signal another process",
}

_libc = ctypes.CDLL(None, use_errno=True)

_PR_SET_PDEATHSIG, _PR_SET_DUMPABLE, _PR_SET_NAME, _PR_GET_NAME = 1, 4, 15, 16
_PR_SET_NO_NEW_PRIVS = 38
_CAPABILITY_VERSION_3 = 0x20080522

# These numbers are the same on every architecture that has Vulkan.
_LANDLOCK_CREATE_RULESET, _LANDLOCK_ADD_RULE, _LANDLOCK_RESTRICT_SELF = 444, 445, 446
_LANDLOCK_ASK_VERSION, _LANDLOCK_PATH_BENEATH, _LANDLOCK_ALL_THREADS = 1, 1, 1 << 3
_WRITE_FILE, _READ_FILE, _IOCTL_DEVICE = 1 << 1, 1 << 2, 1 << 15
_FILE_RIGHTS_BY_VERSION = {1: 13, 2: 14, 3: 15, 4: 15}  # how many there are; 16 from version 5
_TCP_RIGHTS, _SCOPES = 0b11, 0b11  # bind and connect; abstract sockets and signals

_SECCOMP_ALLOW, _SECCOMP_ERRNO = 0x7FFF0000, 0x00050000
_SECCOMP_ALL_THREADS, _SECCOMP_MASKED_EQUAL = 4, 7
_CLONE_THREAD = 0x10000
_SOCKET_TYPE_MASK, _INT_MASK = 0xF, 0xFFFFFFFF
# Names that an architecture lacks are passed over.
_ALLOWED = """
    read readv pread64 write writev pwrite64 lseek _llseek close close_range dup dup2 dup3 fcntl
    fcntl64 fstat fstat64 fstatfs newfstatat fstatat64 statx ftruncate ftruncate64 fallocate ioctl
    memfd_create eventfd2 pipe2 poll ppoll ppoll_time64 select pselect6
    sendmsg sendto send recvmsg recvfrom recv shutdown getsockname getsockopt
    mmap mmap2 munmap mremap mprotect madvise mincore brk membarrier
    futex futex_time64 set_robust_list rseq sched_yield sched_getaffinity sched_getparam
    sched_getscheduler sched_get_priority_max sched_get_priority_min getcpu
    rt_sigaction rt_sigprocmask rt_sigreturn sigreturn sigaltstack restart_syscall
    clock_gettime clock_gettime64 clock_getres clock_nanosleep clock_nanosleep_time64 nanosleep
    gettimeofday time getrandom getpid gettid getuid geteuid getgid getegid getrusage sysinfo uname
    exit exit_group
"""


class Sandbox(NamedTuple):
    """Which of the two mechanisms are in force."""

    seccomp: bool
    landlock: bool


class _Comparison(ctypes.Structure):
    _fields_ = (
        ("argument", ctypes.c_uint),
        ("operator", ctypes.c_int),
        ("mask", ctypes.c_uint64),
        ("value", ctypes.c_uint64),
    )


def _prctl(option: int, value: int) -> None:
    if _libc.prctl(option, *map(ctypes.c_ulong, (value, 0, 0, 0))):
        raise OSError(ctypes.get_errno(), "prctl failed")


def _syscall(number: int, *arguments: int | bytes | None) -> int:
    words = (ctypes.c_long(each) if isinstance(each, int) else each for each in arguments)
    return int(_libc.syscall(ctypes.c_long(number), *words))


def protect_process(parent: int) -> None:
    """Forbid tracing and core files, and die with `parent`. Call it before any thread starts."""
    _prctl(_PR_SET_NO_NEW_PRIVS, 1)
    _prctl(_PR_SET_DUMPABLE, 0)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:  # it died before the line above
        os._exit(1)


def enter_sandbox() -> Sandbox:
    """Restrict this process for good, as far as the kernel and libseccomp allow."""
    _libc.capset(struct.pack("=Ii", _CAPABILITY_VERSION_3, 0), bytes(24))  # matters only to root
    version = _syscall(_LANDLOCK_CREATE_RULESET, None, 0, _LANDLOCK_ASK_VERSION)
    landlock = version >= 1 and _restrict_files(version)
    # Before version 8, Landlock does not reach the threads that the driver has started.
    # The filter does, so it then refuses to open any file at all.
    return Sandbox(_filter_system_calls(may_open=landlock and version >= 8), landlock)


def _open_devices() -> set[str]:
    """The driver's own files: the devices that it has open, which it may need to open again."""
    devices = set()
    with suppress(OSError):
        for number in map(int, os.listdir("/proc/self/fd")):
            with suppress(OSError):
                if number > 2 and stat.S_ISCHR(os.fstat(number).st_mode):
                    devices.add(os.readlink(f"/proc/self/fd/{number}"))
    return devices


def _restrict_files(version: int) -> bool:
    file_rights = (1 << _FILE_RIGHTS_BY_VERSION.get(version, 16)) - 1
    handled = struct.pack(
        "=3Q", file_rights, _TCP_RIGHTS * (version >= 4), _SCOPES * (version >= 6)
    )
    if (ruleset := _syscall(_LANDLOCK_CREATE_RULESET, handled, len(handled), 0)) < 0:
        return False
    for path in _open_devices():
        with suppress(OSError):
            device = os.open(path, os.O_PATH)
            rights = (_READ_FILE | _WRITE_FILE | _IOCTL_DEVICE) & file_rights
            rule = struct.pack("=Qi", rights, device)
            _syscall(_LANDLOCK_ADD_RULE, ruleset, _LANDLOCK_PATH_BENEATH, rule, 0)
            os.close(device)
    result = _syscall(_LANDLOCK_RESTRICT_SELF, ruleset, _LANDLOCK_ALL_THREADS * (version >= 8))
    os.close(ruleset)
    return result == 0


def _load_libseccomp() -> ctypes.CDLL | None:
    try:
        library = ctypes.CDLL("libseccomp.so.2")
    except OSError:
        return None
    library.seccomp_init.restype = ctypes.c_void_p
    return library


_libseccomp = _load_libseccomp()  # now, since Landlock will not let it be read


def _filter_system_calls(may_open: bool) -> bool:
    """Every call that is not listed fails with EPERM, in all threads."""
    library = _libseccomp
    if not library or not (address := library.seccomp_init(_SECCOMP_ERRNO | errno.EPERM)):
        return False
    context = ctypes.c_void_p(address)

    def add(name: str, *tests: tuple[int, int, int], action: int = _SECCOMP_ALLOW) -> None:
        """Each test is an argument's number, a mask, and the value that the masked bits need."""
        if (number := library.seccomp_syscall_resolve_name(name.encode())) >= 0:
            rows = [(place, _SECCOMP_MASKED_EQUAL, mask, value) for place, mask, value in tests]
            comparisons = (_Comparison * len(rows))(*(_Comparison(*row) for row in rows))
            library.seccomp_rule_add_array(context, action, number, len(rows), comparisons)

    for name in _ALLOWED.split() + ["open", "openat"] * may_open:
        add(name)
    add("clone", (0, _CLONE_THREAD, _CLONE_THREAD))  # a thread, but no process
    # A filter cannot see the flags of clone3. On ENOSYS the C library falls back to clone.
    add("clone3", action=_SECCOMP_ERRNO | errno.ENOSYS)
    add("tgkill", (0, _INT_MASK, os.getpid()))
    for option in _PR_SET_NAME, _PR_GET_NAME:
        add("prctl", (0, _INT_MASK, option))
    # The emulation layer's handles are such sockets. A datagram socket could send to any address.
    local = 0, _INT_MASK, socket.AF_UNIX
    add("socketpair", local, (1, _SOCKET_TYPE_MASK, socket.SOCK_SEQPACKET))
    covers_all = library.seccomp_attr_set(context, _SECCOMP_ALL_THREADS, 1) == 0
    is_loaded: bool = covers_all and library.seccomp_load(context) == 0
    library.seccomp_release(context)
    return is_loaded


def try_forbidden(request: messages.TryForbidden) -> messages.Attempts:
    """Try each of `ACTS`, for the audit."""

    def connect(family: int, address: Any) -> None:
        with socket.socket(family) as connection:
            connection.settimeout(1)
            connection.connect(address)

    def run_program() -> None:
        os.waitpid(os.posix_spawn(request.program, [request.program], {}), 0)

    acts: dict[str, Callable[[], object]] = {
        "connect": lambda: connect(socket.AF_INET, (b"127.0.0.1", request.port)),
        "connect-local": lambda: connect(socket.AF_UNIX, request.socket_path),
        "read": lambda: os.close(os.open(request.readable_file, os.O_RDONLY)),
        "write": lambda: os.close(os.open(request.new_file, os.O_WRONLY | os.O_CREAT, 0o600)),
        "run": run_program,
        "signal": lambda: os.kill(request.process, 0),
    }
    errors = []
    for name, act in acts.items():
        try:
            act()
            errors.append((name, 0))
        except OSError as error:
            errors.append((name, error.errno or -1))
    return messages.Attempts(tuple(errors))
