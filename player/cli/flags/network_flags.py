"""The options for servers, shared by every command that opens a source."""

import argparse
from pathlib import Path


def add_network_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("network").add_argument
    for flag, field, requests in (
        ("--header", "headers", "requests for the source"),
        ("--license-header", "license_headers", "licence requests"),
    ):
        add(
            flag,
            dest=field,
            action="append",
            metavar="'NAME: VALUE'",
            help=f"sent with {requests}; repeatable; @FILE reads them from a file",
        )
    add("--request-log", type=Path, metavar="FILE", help="write a JSON line for each request")
