"""How often the forensic mark is traced after each kind of abuse, beside `invisible-watermark`.

    .venv/bin/python -m benchmarks.forensic_mark [--peer PYTHON] [--keep FOLDER] PICTURE_OR_VIDEO...

docs/forensic-mark.md has the method.
"""

import argparse
import os
import random
import statistics
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from itertools import chain
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from benchmarks.mark_grabs import FRAMES, HEIGHT, PATTERNS, WIDTH, first_frame, grabs_of, record
from player.forensic.leak import LeakFrame, read_leak
from player.forensic.tracer import trace
from tests.support import drivers, leaks
from tests.support.display import xvfb

OURS, PEER_METHODS = "pplay", ("dwtDct", "dwtDctSvd")
RECORDED = "2 s of H.264, 480p, CRF 28"
CAMERA = [(4, 0), (8, 0), (12, 0), (2, 0.02), (2, 0.05), (2, 0.1), (2, 0.2)]


def abuses(picture, covered, wallpaper, seed):
    chance = random.Random(seed)
    yield "Untouched", picture
    yield "JPEG 60", leaks.jpeg(picture)
    yield "Scaled to 50%", leaks.scaled(picture, 0.5)
    yield "Scaled at random, 50% to 150%", leaks.scaled(picture, chance.uniform(0.5, 1.5))
    yield "Scaled to 150%", leaks.scaled(picture, 1.5)
    yield "Cropped to a quarter", leaks.cropped(picture, 0.25, chance)
    yield "On a 1920x1080 desktop", leaks.on_desktop(picture, wallpaper, chance)
    yield "Greyscale, gamma 0.6 or 1.6", leaks.grey_with_gamma(picture, chance.choice([0.6, 1.6]))
    yield "Mirrored", ImageOps.mirror(picture)
    yield "Under a caption, controls and a panel", covered
    yield "Squeezed to 4:3", leaks.scaled(picture, 0.75, 1)
    yield (
        "Cropped, 70% and JPEG 60",
        leaks.jpeg(leaks.scaled(leaks.cropped(picture, 0.25, chance), 0.7)),
    )
    yield "Turned 1°", leaks.photographed(picture, 1)


def camera_views(picture):
    """Not given to the peer, which does not search."""
    for degrees, keystone in CAMERA:
        name = f"Turned {degrees}°" + (f", keystone {keystone:.0%}" if keystone else "")
        yield name, leaks.photographed(picture, degrees, keystone)


def our_answers(grabs, wallpaper, seed):
    cases = abuses(grabs.marked, grabs.covered, wallpaper, seed)
    match = trace(read_leak(grabs.recording, print)).match
    answers = {name: leaks.traced(each) for name, each in chain(cases, camera_views(grabs.marked))}
    return {RECORDED: match and match.session, **answers}


def peer_answers(python, method, session, grabs, wallpaper, seed, folder):
    """Its marked picture, and what it reads. It cannot search, so it is given the true size."""

    def peer(*words):
        command = [python, Path(__file__).with_name("mark_peer.py"), *words]
        return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout

    grabs.plain.save(folder / "plain.bmp")
    peer("embed", method, session, folder / "plain.bmp", folder / "peer.bmp")
    marked = Image.open(folder / "peer.bmp").convert("RGB")
    untouched = (np.asarray(grabs.covered) == np.asarray(grabs.marked)).all(-1, keepdims=True)
    covered = Image.fromarray(np.where(untouched, marked, grabs.covered))
    cases = dict(abuses(marked, covered, wallpaper, seed))
    record([marked] * FRAMES, folder / "peer.mp4")
    cases[RECORDED] = first_frame(folder / "peer.mp4")
    files = [folder / f"{number}.bmp" for number in range(len(cases))]
    for picture, file in zip(cases.values(), files, strict=True):
        picture.convert("RGB").resize(marked.size, Image.Resampling.BICUBIC).save(file)
    read = [int(word, 16) for word in peer("read", method, *files).split()]
    return marked, dict(zip(cases, read, strict=True))


def count_accusations(pairs, count):
    """Sessions named, and IDs tested. Half are unmarked, and half traced under another secret."""
    chance, named, tests = random.Random(0), 0, 0
    for number in range(count):
        plain, marked = chance.choice(pairs)
        picture, secret = (marked, chance.randbytes(16)) if number % 2 else (plain, b"")
        picture = leaks.cropped(picture, chance.uniform(0.25, 1), chance)
        picture = leaks.scaled(picture, chance.uniform(0.5, 1))
        picture = leaks.jpeg(picture, chance.randint(50, 95)) if number % 3 else picture
        result = trace([LeakFrame(np.asarray(picture.convert("L")))], secret)
        named += result.match is not None
        tests += result.tests
    return named, tests


def print_table(right, wrong, quality):
    print("| Traced, of", len(quality[OURS]), "|", " | ".join(quality), "|")
    print("|---" * (len(quality) + 1) + "|")
    for name, counts in right.items():
        print(f"| {name} |", " | ".join(str(counts.get(method, "")) for method in quality), "|")
    print("| Wrong IDs given, in all |", " | ".join(str(wrong[method]) for method in quality), "|")
    spans = (
        f"{min(each):.1f} / {statistics.median(each):.1f} / {max(each):.1f}"
        for each in quality.values()
    )
    print("| PSNR in dB: least / median / most |", " | ".join(spans), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sources", nargs="+", help="test patterns and black are added")
    parser.add_argument("--peer", help="a Python that has invisible-watermark")
    parser.add_argument("--innocent", type=int, default=1000, help="pictures that name nobody")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the grabs between runs")
    arguments = parser.parse_args()
    os.environ.pop("WAYLAND_DISPLAY", None)
    right, wrong, quality, pairs = defaultdict(Counter), Counter(), defaultdict(list), []
    with tempfile.TemporaryDirectory() as name, xvfb(WIDTH, HEIGHT) as display:
        os.environ.update({**drivers.lavapipe(), **display.env})
        folder = Path(name)
        for seed, source in enumerate([*arguments.sources, *PATTERNS]):
            session = random.Random(title := Path(source).name).randbytes(4).hex()
            grabs = grabs_of(source, session, display, (arguments.keep or folder) / title)
            wallpaper = pairs[-1][0] if pairs else ImageOps.flip(grabs.plain)
            pairs.append((grabs.plain, grabs.marked))
            setting = grabs, wallpaper, seed
            results = {OURS: (grabs.marked, our_answers(*setting))}
            for method in PEER_METHODS if arguments.peer else ():
                results[method] = peer_answers(arguments.peer, method, session, *setting, folder)
            for method, (marked, answers) in results.items():
                quality[method].append(leaks.psnr(marked, grabs.plain))
                for abuse, answer in answers.items():
                    right[abuse][method] += answer == int(session, 16)
                    wrong[method] += answer not in (None, int(session, 16))
            missed = [abuse for abuse, answer in results[OURS][1].items() if answer is None]
            print(f"{title}: {quality[OURS][-1]:.1f} dB, missed {missed}", file=sys.stderr)
        print_table(right, wrong, quality)
        named, tests = count_accusations(pairs, arguments.innocent)
        print(f"\nOf {arguments.innocent} unmarked or differently keyed, {named} named a session.")
        print(f"The search put {tests} IDs to the check.")


if __name__ == "__main__":
    main()
