"""`pplay probe`: what a source holds and which keys it needs."""

import argparse
from collections.abc import Iterator, Sequence
from typing import Any

from player.cli.console import aligned, print_json, print_result, say
from player.cli.flags.key_flags import add_key_arguments
from player.cli.flags.network_flags import add_network_arguments
from player.cli.flags.playback_flags import options_among
from player.cli.flags.track_flags import add_track_arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="SOURCE", help="a file or URL; no key is needed")
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    parser.add_argument(
        "--checksum",
        action="store_true",
        help="decrypt and decode everything, and give MD5s of the frames and audio packets",
    )
    add_track_arguments(parser)
    add_key_arguments(parser)
    add_network_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from player.playback.source_options import probe_media

    options = options_among(vars(arguments))
    document = probe_media(arguments.source, options, say, arguments.checksum)
    if arguments.json:
        print_json(document)
    else:
        tables = ("\n".join(aligned(rows)) for rows in _tables(document) if rows[1:])
        print_result("\n\n".join(tables))
    return 0


def _tables(document: dict[str, Any]) -> Iterator[list[Sequence[str]]]:
    yield [
        ("Title", document["title"]),
        ("Container", document["container"]),
        ("Duration", _duration(document)),
        *([("Periods", str(document["periods"]))] if document["periods"] > 1 else []),
        ("Encryption", document["scheme"] or "none"),
        *(("Licence", url) for url in document["license_urls"]),
    ]
    tracks: list[Sequence[str]] = [("Track", "Codec", "Details", "Scheme", "Key ID")]
    for track in document["tracks"]:
        first, *more = track["key_ids"] or [""]
        name, scheme = _name(track, document["tracks"]), track["scheme"] or "clear"
        tracks.append((name, track["codec"], _details(track), scheme, first))
        tracks += [("", "", "", "", key_id) for key_id in more]
    yield tracks
    others = [
        key_id for key_id in document["declared_key_ids"] if key_id not in document["key_ids"]
    ]
    yield [("Key IDs of other renditions and periods",), *((key_id,) for key_id in others)]
    yield [
        ("DRM system", "System ID"),
        *((system["name"] or "unknown", system["id"]) for system in document["systems"]),
    ]
    yield [
        ("Rendition", "Size", "Bit rate", "Codecs", ""),
        *map(_rendition, document["renditions"]),
    ]
    if "damaged" in document:
        video, audio = document["video"], document["audio"]
        yield [
            ("Decoded", "Count", "MD5"),
            *([("video frames", str(video["frames"]), video["md5"])] if video else []),
            *([("audio packets", str(audio["packets"]), audio["packets_md5"])] if audio else []),
            ("damaged samples", str(document["damaged"]), ""),
        ]


def _duration(document: dict[str, Any]) -> str:
    if live := document["live"]:
        return (
            f"live: a window of {live['window']:.0f} s, played {live['delay']:.1f} s from its end"
        )
    return "unknown" if document["duration"] is None else f"{document['duration']:.3f} s"


def _name(track: dict[str, Any], tracks: list[dict[str, Any]]) -> str:
    """Name a track by its type. Where there is a choice, add its number for --aid or --sid."""
    has_choice = sum(other["type"] == track["type"] for other in tracks) > 1
    if not (has_choice and track["number"]):
        return str(track["type"])
    return f"{track['type']} {track['number']}{' (selected)' if track['selected'] else ''}"


def _size(described: dict[str, Any]) -> str:
    return f"{described['width']}x{described['height']}" if described.get("height") else ""


def _details(track: dict[str, Any]) -> str:
    units = {"frame_rate": "fps", "sample_rate": "Hz", "channels": "ch"}
    amounts = (f"{track[field]:g} {unit}" for field, unit in units.items() if track.get(field))
    labels = track["language"], track["title"], *track["roles"]
    return ", ".join(filter(None, [_size(track), *amounts, *labels]))


def _rendition(rendition: dict[str, Any]) -> Sequence[str]:
    rate = f"{rendition['bandwidth'] / 1000:.0f} kbit/s"
    mark = "selected" if rendition["selected"] else ""
    return rendition["id"], _size(rendition), rate, rendition["codecs"] or "", mark
