"""The flags that choose a device and a protection level."""

import argparse

from player.gpu.layer import PROFILES
from player.gpu.settings import PROTECTION_CHOICES, GpuOptions


def add_gpu_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("device and protection")
    group.add_argument(
        "--protection",
        choices=PROTECTION_CHOICES,
        default="auto",
        help="auto (the default) takes hardware, else emulated; it never takes off",
    )
    group.add_argument("--device", metavar="N|NAME|UUID", help="a device that `pplay doctor` lists")
    group.add_argument(
        "--profile",
        metavar="NAME",
        help=f"make the emulation layer imitate a kind of driver: {', '.join(PROFILES)}",
    )
    group.add_argument(
        "--validate",
        action="store_const",
        const="above",
        dest="validation",
        help="run under Khronos' validation layer, and fail on any error",
    )
    group.add_argument(
        "--validate-below",
        action="store_const",
        const="below",
        dest="validation",
        help="the same, but judge what the emulation layer sends to the driver",
    )


def gpu_options_from(arguments: argparse.Namespace) -> GpuOptions:
    return GpuOptions(
        arguments.protection, arguments.device, arguments.validation, arguments.profile
    )
