"""Fuzzes overlay files and their PNG images, through to the sprites that they give.

pip install atheris; python tests/fuzz/overlay_file.py -max_total_time=300
"""

import io
import struct
import sys
import tempfile
import zlib
from pathlib import Path

import atheris
from PIL import Image

with atheris.instrument_imports(include=["player.ui", "player.host.text_files", "tomllib", "PIL"]):
    import PIL.PngImagePlugin  # noqa: F401

    from player.errors import InputError
    from player.model.drawlist import Rect
    from player.model.protection import Protection
    from player.ui.interface import Interface
    from player.ui.overlays.overlay_file import load_overlays
    from player.ui.status import Status, Viewport

from player.captions.drawing.typeset import Typesetter

VIEWPORT = Viewport(160, 120, 1, Rect(0, 15, 160, 90))
SEEDS = (
    b'format = 1\n[[overlay]]\ntext = "a {time} {kid}"\ncolour = "#ffcc00"\nsize = 0.2\n',
    b'[[overlay]]\ntext = "{session}"\nmotion = "tiled"\nopacity = 0.5\nstart = 1\nend = 9.5\n',
    b'[[overlay]]\nimage = "a.png"\nanchor = "top-right"\nmotion = "drifting"\nsize = 0.5\n',
)


def png(mode):
    file = io.BytesIO()
    Image.new(mode, (5, 3)).save(file, "PNG")
    return file.getvalue()


def with_checksums_mended(data):
    """Otherwise nearly every mutation would stop at the first checksum."""
    mended, at = bytearray(data), 8
    while at + 12 <= len(data):
        end = at + 8 + int.from_bytes(data[at : at + 4])
        if end + 4 <= len(data):
            struct.pack_into(">I", mended, end, zlib.crc32(data[at + 4 : end]))
        at = end + 4
    return mended


def try_one(data, folder):
    is_image = data.startswith(b"\x89PNG")
    (folder / "b.png").write_bytes(with_checksums_mended(data) if is_image else b"")
    (folder / "a.toml").write_bytes(b'[[overlay]]\nimage = "b.png"' if is_image else data)
    try:
        overlays = load_overlays(folder / "a.toml")
    except InputError as error:
        assert "\n" not in str(error)
        return
    interface = Interface(overlays, osd=False, wake=print, statistics=list)
    status = Status(Protection.OFF, position=5, session="5e55")
    for item in interface.draw(status, VIEWPORT, (), 0).items:
        assert item.rect.intersection(VIEWPORT.video) == item.rect
    interface.close()


def main():
    fonts = Typesetter()
    fonts.text("keeps the fonts loaded between inputs", 12)
    with tempfile.TemporaryDirectory() as scratch:
        folder, seeds = Path(scratch), Path(scratch, "seeds")
        seeds.mkdir()
        (folder / "a.png").write_bytes(png("RGBA"))
        for number, seed in enumerate((*SEEDS, *map(png, ("RGBA", "P", "I;16", "1")))):
            (seeds / str(number)).write_bytes(seed)
        atheris.Setup([*sys.argv, str(seeds)], lambda data: try_one(data, folder))
        atheris.Fuzz()


if __name__ == "__main__":
    main()
