"""A folder on a loopback server, with byte ranges and faults of a test's choosing."""

import re
from urllib.parse import unquote, urlsplit

from tests.support.scripted_server import scripted_server


def file_server(folder, fault=lambda request: False, ranges=True):
    """`fault(request)` may answer in the server's place, and returns true if it did."""

    def answer(request):
        path = folder / unquote(urlsplit(request.path).path).lstrip("/")
        if fault(request):
            return
        if not path.is_file():
            request.reply(status=404)
            return
        content = path.read_bytes()
        asked = re.fullmatch(r"bytes=(\d+)-(\d+)", request.headers.get("Range", ""))
        if not (asked and ranges):
            request.reply(content)
        elif part := content[(start := int(asked[1])) : int(asked[2]) + 1]:
            sent = f"bytes {start}-{start + len(part) - 1}/{len(content)}"
            request.reply(part, 206, {"Content-Range": sent})
        else:
            request.reply(status=416, headers={"Content-Range": f"bytes */{len(content)}"})

    return scripted_server(answer)
