"""`pplay demo`: the bundled clip, with a tour of the DRM overlays and the licence."""

import argparse

from player.cli.flags.playback_flags import add_playback_arguments
from player.cli.terminal import play_in_terminal, playback_options
from player.errors import UsageError
from player.host.built import built_path
from player.playback.tour import DEMO_TOUR


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "pplay demo [options]"
    add_playback_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.after_loop:
        raise UsageError("--loop takes a count, inf or no; give one of those")
    folder = built_path("demo")
    if not (arguments.keys or arguments.key_files or arguments.license_url):
        arguments.key_files = [folder / "demo.keys", folder / "demo-sd.keys"]
    arguments.sub_files = [*(arguments.sub_files or []), folder / "demo.vtt"]
    arguments.overlay_files = arguments.overlay_files or [folder / "demo.toml"]
    arguments.policy = arguments.policy or folder / "demo-policy.toml"
    arguments.forensic_mark = True
    clip = str(folder / "demo.mpd")
    if arguments.isolate is None:
        arguments.isolate = "auto"
    return play_in_terminal(clip, playback_options(clip, arguments), arguments, DEMO_TOUR)
