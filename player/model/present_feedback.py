"""When a presented picture reached the display."""

from typing import Literal, NamedTuple

FeedbackSource = Literal["present-wait", "acquire", "submit"]
"""How an output learns of it, from the best way to the poorest."""


class PresentFeedback(NamedTuple):
    number: int  # of the present, from 1
    at: float  # by `time.monotonic`
    seen: bool = False  # otherwise `at` is only when the present returned
    queued: bool = False  # it was waiting when the picture before it was shown
