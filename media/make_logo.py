"""Makes media/demo/logo.png, the image that the demo lays over its clip.

Run it with the project's Python: .venv/bin/python media/make_logo.py
"""

from pathlib import Path

from PIL import Image, ImageDraw

SIDE = 160
FINE = 8  # drawn this many times larger, then reduced, for smooth edges


def logo() -> Image.Image:
    """Two stacked layers, the front one with a play sign cut out of it."""
    cover = Image.new("L", (SIDE * FINE, SIDE * FINE))
    draw = ImageDraw.Draw(cover)
    for box, radius, alpha in (((34, 0, 160, 126), 30, 110), ((0, 34, 126, 160), 30, 255)):
        draw.rounded_rectangle([edge * FINE for edge in box], radius * FINE, alpha)
    draw.polygon([value * FINE for value in (44, 66, 96, 97, 44, 128)], 0)
    image = Image.new("RGBA", (SIDE, SIDE), "white")
    image.putalpha(cover.reduce(FINE))
    return image


if __name__ == "__main__":
    logo().save(Path(__file__).parent / "demo" / "logo.png", optimize=True)
