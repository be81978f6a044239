"""Dates, as both kinds of manifest and time servers write them."""

from datetime import UTC, datetime

from player.drm.fields import Malformed


def unix_time(text: str) -> float:
    """From ISO 8601, where no zone means UTC."""
    try:
        moment = datetime.fromisoformat(text.strip())
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        raise Malformed("it has a date that is not in the form 2020-01-31T23:59:59Z") from None
