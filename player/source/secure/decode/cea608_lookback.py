"""The CEA-608 data that came before a seek's keyframe, found without decoding any picture."""

from player.model.timedtext import TextSample, TextTrack
from player.source.samples import TOLERANCE
from player.source.secure.decode.caption_data import caption_triplets
from player.source.secure.decode.decoders import Packets

SECONDS = 10.0  # a caption is sent a few seconds before it shows, and shows for a few more


def captions_before(packets: Packets, start: float, track: TextTrack) -> list[TextSample]:
    """In presentation order, up to the keyframe from which decoding reaches `start`."""
    found, keyframe_time = [], 0.0
    for sample, packet in packets:
        if packet is None:
            continue
        if sample.time > start + TOLERANCE:
            break
        if sample.keyframe:
            keyframe_time = sample.time
        if not sample.hidden and (data := caption_triplets(packet)):
            found.append(TextSample(track, sample.time, sample.duration, data))
    return sorted((text for text in found if text.time < keyframe_time), key=lambda text: text.time)
