"""Playing a source through the isolated decoder or without it, and reading back what is drawn."""

import hashlib
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace

from player.gpu.settings import GpuOptions, Offscreen, Techniques
from player.model.frames import AudioChunk, VideoFrame
from player.playback.options import Options
from player.playback.source_options import open_media, start_isolated_decoder
from player.render.scene import Scene
from player.render.video_output import VideoOutput
from tests.support.packaged import KEY_PAIRS

KEYS = [f"{key_id}:{key}" for key_id, key in KEY_PAIRS.items()]


@contextmanager
def readable_output(video_path="auto", size=(128, 96), validation=None):
    techniques = Techniques(shares_frames=True, video_path=video_path)
    options = GpuOptions("off", validation=validation, techniques=techniques)
    with VideoOutput(options, Offscreen(size), vsync=False, notify=print) as output:
        yield output


def drawn(output, location, start=0.0, on_frame=None, **choices):
    """Each frame is drawn three frames after it is decoded, as from playback's queue."""
    options = Options(**{"keys": KEYS, "protection": "off", **choices})
    played = SimpleNamespace(frames=[], audio=[], texts=[], events=[], supervisor=None)
    queue = []

    def draw():
        frame = queue.pop(0)
        scene = Scene(frame, upcoming=queue[0] if queue else None)
        pixels = hashlib.md5(output.read_back_for_recording(scene)).hexdigest()
        played.frames.append((frame.time, frame.format, frame.provenance, pixels))
        if on_frame:
            on_frame(played)

    with ExitStack() as stack:
        emit = played.events.append
        isolated = start_isolated_decoder(stack, options, emit)
        played.supervisor = isolated and isolated.supervisor
        source = open_media(str(location), options, emit, True, isolated=isolated)
        stack.enter_context(source)
        stack.enter_context(source.network)
        for item in source.read(start):
            if isinstance(item, VideoFrame):
                queue.append(item)
                if len(queue) > 3:
                    draw()
            elif isinstance(item, AudioChunk):
                played.audio.append((item.time, item.samples.tobytes()))
            else:
                played.texts.append((item.time, item.data))
        while queue:
            draw()
        played.damaged = source.damaged
    played.news = [event.message for event in played.events if event.message]
    return played


def children_of(pid):
    tasks = Path(f"/proc/{pid}/task").glob("*/children")
    return [int(word) for task in tasks for word in task.read_text().split()]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] not in "ZX"
    except (FileNotFoundError, ProcessLookupError):
        return False
