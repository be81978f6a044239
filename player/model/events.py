"""What happens during a run, as typed events. Notices, the report and the timeline read them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from player.errors import Notify, printable

_MESSAGES_REMEMBERED = 4096


class EventKind(StrEnum):
    NOTICE = "notice"  # something that the user should know, and that has no kind of its own
    DAMAGE = "damage"  # media was skipped because it is damaged; `details["count"]` says how much
    TRUNCATED = "truncated"  # a file or segment ends before it said that it would
    TRACK_DROPPED = "track-dropped"  # an audio or caption track cannot play, and the rest goes on
    TRACKS_CHANGED = "tracks-changed"  # a live stream has brought a new audio or caption track
    RETRY = "retry"  # a failed request is made again
    FAILOVER = "failover"  # another BaseURL or a redundant stream takes over
    EXCLUSION = "exclusion"  # a rendition is not used for `duration` seconds
    SEGMENT_SKIPPED = "segment-skipped"  # a live segment is missing or is not media
    GAP = "gap"  # the manifest says that a track has no media for `duration` seconds
    TIMESTAMP_JUMP = "timestamp-jump"  # timestamps jump by `duration` seconds, unannounced
    AUDIO_SKIPPED = "audio-skipped"  # audio was left out in order to stay in sync with the video
    STALE_MANIFEST = "stale-manifest"  # a reload gave an older copy, which was ignored
    RESTART = "restart"  # a live manifest does not follow on from the one before
    STEERING = "steering"  # a steering server has changed the order of pathways, or has failed
    METADATA = "metadata"  # playback has reached an EventStream, emsg, EXT-X-DATERANGE or ID3 event
    DECODER_RESTART = "decoder-restart"  # the isolated decoder died or hung, and was started again
    RENDITION_CHANGE = "rendition-change"
    REQUEST = "request"  # an HTTP request has ended; each retry and each redirect is another
    STALL = "stall"  # playback goes on again, after `duration` seconds with nothing to show
    REJOIN = "rejoin"  # playback fell out of a live window, and goes back to the edge
    LATENCY = "latency"  # once a second when live; `duration` is the distance from the edge
    KEY_CHANGE = "key-change"  # the frame on screen has another key than the one before it
    KEY_STATUS = "key-status"  # the licence policy has given a key a new status
    FRAMES_DROPPED = "frames-dropped"  # frames were skipped for being late
    FRAME_SHOWN = "frame-shown"  # emitted only while a timeline is being written
    WINDOW_HIDDEN = "window-hidden"  # the window can be seen again, after being hidden
    ERROR = "error"  # the run has failed; `cause` is the error's message


@dataclass(frozen=True, slots=True)
class Event:
    """A field that does not apply is None. No field ever holds a key, token or header value."""

    kind: EventKind
    message: str | None = None  # one line for the user, if this is worth telling
    track: str | None = None  # video, audio or text
    rendition: str | None = None  # its ID in the manifest
    time: float | None = None  # in seconds of media
    duration: float | None = None
    url: str | None = None  # without its query and credentials
    cause: str | None = None
    details: Mapping[str, object] = field(default_factory=dict)  # JSON values
    # By `time.monotonic`. `at` is set if it happened earlier than now, and `since` if it lasted.
    at: float | None = field(default=None, repr=False, compare=False)
    since: float | None = field(default=None, repr=False, compare=False)
    may_repeat: bool = field(default=False, repr=False, compare=False)  # print it each time

    def __post_init__(self) -> None:
        for name in ("message", "cause", "rendition", "url"):  # each may quote a manifest
            if text := getattr(self, name):
                object.__setattr__(self, name, printable(text))


Emit = Callable[[Event], None]
"""Takes an event, on the thread where it happened. It must not block."""


def discard(event: Event) -> None:
    """An `Emit` for a look ahead, whose faults are reported when playback reaches them."""


class EventBus:
    """Hands one player's events to its listeners.

    Any thread may subscribe and emit. Listeners run on the thread that emits.
    """

    def __init__(self) -> None:
        self._listeners: list[Emit] = []

    def subscribe(self, listener: Emit) -> None:
        self._listeners.append(listener)

    def emit(self, event: Event) -> None:
        for listener in tuple(self._listeners):
            listener(event)

    def notice(self, message: str) -> None:
        """A `Notify` for the parts that have only a line of text to give."""
        self.emit(Event(EventKind.NOTICE, message, may_repeat=True))

    def close(self) -> None:
        """Drop the listeners, which refer back to the run and would keep its decoders alive."""
        self._listeners = []


class NoticePrinter:
    """The listener that passes each event's message on to the user, and drops repeats."""

    def __init__(self, notify: Notify) -> None:
        self._notify = notify
        self._said: dict[str, object] = {}

    def __call__(self, event: Event) -> None:
        if len(self._said) > _MESSAGES_REMEMBERED:
            self._said.clear()
        # `setdefault` is atomic, so of two threads with the same message only one prints it.
        mine = object()
        if not event.message:
            return
        if event.may_repeat or self._said.setdefault(event.message, mine) is mine:
            self._notify(event.message)
