"""The options that supply keys, shared by every command that decrypts."""

import argparse


def add_key_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("keys")
    group.add_argument(
        "--key",
        dest="keys",
        action="append",
        default=[],
        metavar="KID:KEY",
        help="a key ID and its key, in hex; repeatable; a bare KEY serves every key ID",
    )
    group.add_argument(
        "--key-file",
        dest="key_files",
        action="append",
        default=[],
        metavar="FILE",
        help="KID:KEY lines, W3C ClearKey JSON, or CPIX with plain keys; repeatable",
    )
    group.add_argument(
        "--license-url",
        metavar="URL",
        help="a W3C ClearKey licence server, for the keys not given (default: the manifest's)",
    )
