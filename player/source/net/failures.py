"""The errors that a request can end in, and the rule for retrying. No message holds a secret."""

import re

from player.errors import InputError
from player.source.net.addresses import printable_url

RETRY_DELAYS = (0.25, 1.0)  # in seconds
RETRY_AFTER_SECONDS = 30.0  # the longest that one resource is waited for, over all its attempts

_WEB_PAGE = re.compile(rb"(?:\xef\xbb\xbf)?\s*<(?:!doctype\s+html|html|head|body)\b", re.IGNORECASE)


class Cancelled(InputError):
    """The caller no longer wants the answer."""

    def __init__(self) -> None:
        super().__init__("the download was cancelled")


class FetchError(InputError):
    """A file or an address could not be read. `name` must be safe to print."""

    def __init__(
        self,
        name: str,
        cause_and_remedy: str,
        *,
        status: int | None = None,
        missing: bool = False,
        passing: bool = False,
        retry_after: float | None = None,
    ) -> None:
        super().__init__(f"{name}: {cause_and_remedy}")
        self.cause = cause_and_remedy.partition("; ")[0]
        self.status = status
        self.missing = missing  # the resource does not exist, as opposed to being out of reach
        self.passing = passing  # the fault may be transient, so another attempt may succeed
        self.retry_after = retry_after


class Backoff:
    """Decides whether a failed request is made again, and how soon. Use one for each resource.

    A server that says when to come back gets more attempts than one that simply fails.
    """

    def __init__(self) -> None:
        self._delays = iter(RETRY_DELAYS)
        self._seconds_left = RETRY_AFTER_SECONDS

    def next_delay(self, error: FetchError) -> float | None:
        """Return the seconds to wait before the next attempt, or None to give up."""
        if not error.passing:
            return None
        if not error.retry_after:
            return next(self._delays, None)
        if error.retry_after > self._seconds_left:
            return None
        self._seconds_left -= error.retry_after
        return error.retry_after


def cause_of(error: Exception) -> str:
    """Return the message up to the semicolon that introduces its remedy."""
    return str(error).partition("; ")[0]


def failure(url: str, cause_and_remedy: str, *, passing: bool = False) -> FetchError:
    return FetchError(printable_url(url), cause_and_remedy, passing=passing)


def changed_meanwhile(url: str) -> FetchError:
    return failure(url, "it changed on the server while it was being read; try again")


def refuse_web_page(url: str, head: bytes) -> None:
    """Captive portals and some CDNs answer with status 200 and a web page instead of a 404."""
    if _WEB_PAGE.match(head):
        cause = "the answer is a web page; check the address and its credentials"
        raise FetchError(printable_url(url), cause, missing=True)


def status_failure(url: str, status: int, retry_after: float | None, flag: str) -> FetchError:
    """Describe an HTTP error. The server's own text is left out, as it often repeats the query."""
    from http.client import responses

    passing = status in (408, 429) or status >= 500
    remedy = "check the address"
    if status in (401, 403, 407):
        remedy = f"check the address and its credentials, which {flag} can give"
    elif passing:
        remedy = f"try again in {retry_after:.0f} s" if retry_after else "try again later"
    answer = f"{status} {responses.get(status, '')}".strip()
    return FetchError(
        printable_url(url),
        f"the server answered {answer}; {remedy}",
        status=status,
        missing=status in (404, 410),
        passing=passing,
        retry_after=retry_after,
    )


def network_failure(url: str, error: Exception, timeout: float) -> FetchError:
    """Describe a failed connection. urllib3's text is left out, as it holds the whole address."""
    from urllib3 import exceptions

    match error:
        case exceptions.ProxyError() | exceptions.ProxySchemeUnknown():
            message = "cannot use the proxy; check http_proxy and https_proxy"
        case exceptions.SSLError() if "CERTIFICATE_VERIFY_FAILED" in str(error):
            return failure(
                url, "the server's certificate is not trusted; name its authority in SSL_CERT_FILE"
            )
        case exceptions.SSLError():
            message = "the TLS connection failed; check the address"
        case exceptions.NameResolutionError():
            message = "cannot find that host; check the address and the network"
        case exceptions.NewConnectionError():
            message = "cannot connect; check the address, and that the server is running"
        case exceptions.TimeoutError() | TimeoutError():
            message = f"the server stalled for {timeout:g} s; check it and the network"
        case exceptions.DecodeError():
            return failure(url, "the answer is not compressed as it claims; check the server")
        case ValueError():
            return failure(url, "the address or the answer is malformed; check the address")
        case _:
            message = "the answer was broken or cut short; check the server and the network"
    return failure(url, message, passing=True)
