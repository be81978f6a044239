"""`pplay probe`: what a source holds and which keys it needs."""

import argparse
from collections.abc import Iterator, Sequence
from typing import Any

from player.cli.console import aligned, print_json, print_result, say
from player.cli.flags.key_flags import add_key_arguments, keys_from
from player.cli.flags.network_flags import add_network_arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="SOURCE", help="a file or URL; no key is needed")
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    parser.add_argument(
        "--checksum",
        action="store_true",
        help="decrypt and decode everything, and give MD5s of the frames and audio packets",
    )
    parser.add_argument(
        "--rendition", metavar="NAME", help="of a manifest: an ID, 720p, worst or best (default)"
    )
    add_key_arguments(parser)
    add_network_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from player.source.choice.wishes import Wishes
    from player.source.description import probe
    from player.source.fetch.setup.user_network import open_network

    document = probe(
        arguments.source,
        keys_from(arguments),
        notify=say,
        wishes=Wishes(arguments.rendition),
        checksum=arguments.checksum,
        network=open_network(arguments.source, arguments),
    )
    if arguments.json:
        print_json(document)
    else:
        tables = ("\n".join(aligned(rows)) for rows in _tables(document) if rows[1:])
        print_result("\n\n".join(tables))
    return 0


def _tables(document: dict[str, Any]) -> Iterator[list[Sequence[str]]]:
    duration = document["duration"]
    yield [
        ("Title", document["title"]),
        ("Container", document["container"]),
        ("Duration", "unknown" if duration is None else f"{duration:.3f} s"),
        ("Encryption", document["scheme"] or "none"),
    ]
    tracks: list[Sequence[str]] = [("Track", "Codec", "Details", "Scheme", "Key ID")]
    for track in document["tracks"]:
        first, *more = track["key_ids"] or [""]
        tracks.append(
            (track["type"], track["codec"], _details(track), track["scheme"] or "clear", first)
        )
        tracks += [("", "", "", "", key_id) for key_id in more]
    yield tracks
    yield [
        ("DRM system", "System ID"),
        *((system["name"] or "unknown", system["id"]) for system in document["systems"]),
    ]
    yield [
        ("Rendition", "Size", "Bit rate", "Codecs", ""),
        *map(_rendition, document["renditions"]),
    ]
    if video := document.get("video"):
        audio = document["audio"]
        yield [
            ("Decoded", "Count", "MD5"),
            ("video frames", str(video["frames"]), video["md5"]),
            *([("audio packets", str(audio["packets"]), audio["packets_md5"])] if audio else []),
            ("damaged samples", str(document["damaged"]), ""),
        ]


def _size(described: dict[str, Any]) -> str:
    return f"{described['width']}x{described['height']}" if described.get("height") else ""


def _details(track: dict[str, Any]) -> str:
    units = {"frame_rate": "fps", "sample_rate": "Hz", "channels": "ch"}
    amounts = (f"{track[field]:g} {unit}" for field, unit in units.items() if track.get(field))
    return ", ".join(filter(None, [_size(track), *amounts, track["language"], track["title"]]))


def _rendition(offer: dict[str, Any]) -> Sequence[str]:
    rate = f"{offer['bandwidth'] / 1000:.0f} kbit/s"
    mark = "selected" if offer["selected"] else ""
    return offer["id"], _size(offer), rate, offer["codecs"] or "", mark
