"""Reads caption timelines, draws caption sprites on the CPU, and measures where they are."""

import numpy as np

from player.captions.cues import FOREVER, AssEvent
from player.captions.drawing.canvas import bounds
from player.captions.formats.detect import parse
from player.captions.parsing.problems import Problems


def paint(sprites, width, height, background=(0.3, 0.4, 0.5)):
    """An RGB array of floats."""
    picture = np.full((height, width, 3), background, np.float32)
    for sprite in sprites:
        x, y = max(sprite.x, 0), max(sprite.y, 0)
        coverage = sprite.bitmap.pixels[y - sprite.y :, x - sprite.x :]
        coverage = coverage[: max(height - y, 0), : max(width - x, 0), None]
        part = picture[y : y + coverage.shape[0], x : x + coverage.shape[1]]
        if coverage.ndim == 4:  # premultiplied colour
            rgba = coverage[:, :, 0] / 255
            part += rgba[..., :3] - part * rgba[..., 3:]
        else:
            part += (np.float32(sprite.colour[:3]) - part) * (coverage / 255 * sprite.colour.alpha)
    return picture


def extent(sprites):
    return bounds(sprite.rect for sprite in sprites)


def intervals(timeline, most=10_000):
    """Each stretch of a timeline that shows something, from time 0."""
    time = 0
    for _ in range(most):
        active = timeline.at(time)
        assert active.start <= time < active.end
        if active.cues:
            yield active._replace(start=time)
        if active.end >= FOREVER // 2:
            return
        time = active.end


def transcript(timeline):
    """(start, end, text) for each stretch, with the padding of CEA-608 rows removed."""
    found = []
    for cues, start, end in intervals(timeline):
        text = "|".join(cue.fields if isinstance(cue, AssEvent) else cue.text for cue in cues)
        text = "\n".join(line.replace("\xa0", " ").strip() for line in text.split("\n"))
        if found and found[-1][1:] == (start, text):
            start = found.pop()[0]
        found.append((start, end, text))
    return found


def read(content, suffix=".srt", codepage=None):
    """The timeline of a file with this content, and the list that receives its notices."""
    notices = []
    data = content.encode() if isinstance(content, str) else content
    return parse(data, suffix, codepage, Problems("file", notices.append)), notices
