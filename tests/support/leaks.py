"""What happens to a picture between the screen and the tracer."""

import io

import numpy as np
from PIL import Image, ImageOps

from player.forensic.leak import LeakFrame
from player.forensic.tracer import trace
from player.model.frames import PictureFormat
from tests.support.pictures import encode


def scenery(width, height, format=None):
    """A frame with a photograph's spectrum, under a flat sky."""
    across, down = np.fft.rfftfreq(width), np.fft.fftfreq(height)[:, None]
    noise = np.fft.rfft2(np.random.default_rng(0).normal(size=(3, height, width)))
    colours = np.fft.irfft2(noise / (np.hypot(across, down) + 0.004) ** 1.5, (height, width))
    rgb = 0.45 + 0.15 * np.moveaxis(colours, 0, -1) / colours.std()
    rgb[: height // 5] = 0.4, 0.6, 0.8
    return encode(rgb.clip(0, 1), format or PictureFormat(width, height))


def traced(picture, secret=b""):
    """The session that a Pillow image names, or None."""
    match = trace([LeakFrame(np.asarray(picture.convert("L")))], secret).match
    return match and match.session


def psnr(picture, original):
    error = np.asarray(picture, float) - np.asarray(original, float)
    return 10 * np.log10(255**2 / max(np.mean(error**2), 1e-9))


def jpeg(picture, quality=60):
    file = io.BytesIO()
    picture.save(file, "JPEG", quality=quality)
    return Image.open(file)


def scaled(picture, across, down=None):
    size = round(picture.width * across), round(picture.height * (down or across))
    return picture.resize(size, Image.Resampling.BICUBIC)


def cropped(picture, share, chance):
    """To that share of the area, anywhere."""
    width, height = (round(side * share**0.5) for side in picture.size)
    x, y = chance.randint(0, picture.width - width), chance.randint(0, picture.height - height)
    return picture.crop((x, y, x + width, y + height))


def on_desktop(picture, wallpaper, chance, size=(1920, 1080)):
    desktop = ImageOps.fit(wallpaper, size)
    window = ImageOps.expand(picture, (2, 28, 2, 2), "silver")
    place = chance.randint(0, size[0] - window.width), chance.randint(0, size[1] - window.height)
    desktop.paste(window, place)
    return desktop


def grey_with_gamma(picture, gamma):
    return picture.convert("L").point(lambda code: round(255 * (code / 255) ** gamma))


def photographed(picture, degrees, keystone=0.0):
    """Turned, with the right edge shorter than the left by `keystone`, and saved as a JPEG."""
    slope = 1 / (1 - keystone) - 1
    along = slope / picture.width / (1 + slope)
    matrix = (1 / (1 + slope), 0, 0, -along * picture.height / 2, 1, 0, -along, 0)
    tilted = picture.transform(
        picture.size, Image.Transform.PERSPECTIVE, matrix, Image.Resampling.BICUBIC
    )
    return jpeg(tilted.rotate(degrees, Image.Resampling.BICUBIC), 85)
