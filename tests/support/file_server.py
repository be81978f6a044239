"""A folder on a loopback server, with byte ranges and faults of a test's choosing."""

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
        (request.reply_in_range if ranges else request.reply)(path.read_bytes())

    return scripted_server(answer)


def refusing(is_refused, status=403):
    """A `fault` that answers so for the paths that `is_refused` picks."""
    return lambda request: is_refused(request.path) and not request.reply(status=status)
