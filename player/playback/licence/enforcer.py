"""Applies a licence policy to the picture, the captions and the choice of rendition."""

from __future__ import annotations

from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

from player.drm.key_formats import format_key_id
from player.model.events import Emit, Event, EventKind
from player.model.frames import Provenance, VideoFrame
from player.model.key_status import KeyStatus, StatusChange
from player.model.user_commands import Action, Command
from player.playback.composer import Restrictions
from player.playback.licence.policy import LicencePolicy
from player.ui.status import Button, Card

if TYPE_CHECKING:
    from player.playback.composer import SceneComposer
    from player.source.presentation import Rendition
    from player.source.source import Source

SD_HEIGHT = 480
_ROUNDING = 0.0005  # seconds; Matroska stores a frame's time to the nearest millisecond
_KEYS_LISTED = 256  # a live stream brings new keys for ever
_USABLE = StatusChange(KeyStatus.USABLE)
_RUN_OUT = StatusChange(KeyStatus.EXPIRED, at=-1.0)  # by `--expires`
_CARDS = {
    KeyStatus.EXPIRED: Card("clock", "Licence expired", "Nothing plays until it is renewed."),
    KeyStatus.RELEASED: Card("blocked", "Licence released", "Its key may no longer be used."),
    KeyStatus.OUTPUT_RESTRICTED: Card(
        "warning", "Output restricted", "The licence allows no rendition on this output."
    ),
}


class _RenditionFacts(NamedTuple):
    """What the manifest says of a rendition, or what its frames have shown."""

    key: Provenance | None  # None while it is unknown
    height: int | None


class LicenceEnforcer:
    """Judges each frame as it is about to be shown, so frames that are already queued obey too.

    For each frame call `review`, replace the frame if it says so, and then call `restrict`.
    It belongs to the main thread, and nothing blocks. `announce` is for an event whose message
    should also show in the window. The audio feeder asks the policy itself.
    """

    def __init__(
        self,
        policy: LicencePolicy,
        source: Source,
        composer: SceneComposer,
        emit: Emit,
        announce: Emit,
        *,
        has_buttons: bool,
    ) -> None:
        self.frames_withheld = self.frames_downscaled = 0
        self.has_run_out = False  # the time that `--expires` gave has passed
        self._policy, self._source, self._composer = policy, source, composer
        self._presentation, self._status = source.presentation, composer.status
        self._emit, self._announce, self._has_buttons = emit, announce, has_buttons
        self._max_height = policy.max_heights.get(composer.status.protection)
        of_tracks = (key_id for track in self._presentation.tracks for key_id in track.key_ids)
        declared = dict.fromkeys(
            (*source.info.key_ids, *self._presentation.declared_key_ids, *of_tracks)
        )
        policy.is_source_encrypted = bool(source.info.scheme or declared)
        # None stands for a key with no ID, and for a clear source's one imaginary key.
        listed: list[bytes | None] = [*islice(declared, _KEYS_LISTED)] if declared else [None]
        self._statuses = dict.fromkeys(listed, KeyStatus.USABLE)
        self._seen: dict[tuple[str, bytes | None], _RenditionFacts] = {}
        self._avoided: frozenset[str] = frozenset()
        self._is_switching = False
        self._time = 0.0  # of the latest review
        self._card: Card | None = None
        # Each step is skipped while what it depends on stays the same.
        self._listed_for: object = None
        self._chosen_for: object = None
        self._restricted_for: object = None
        for key_id in dict.fromkeys(event.key_id for event in policy.events):
            if key_id not in declared:
                self._warn_of_unknown(key_id)

    def set_status(self, change: StatusChange) -> None:
        """Set a status by hand, from now on."""
        if change.key_id not in self._statuses:
            self._warn_of_unknown(change.key_id)
        if change.status is KeyStatus.USABLE and self._status.expires_in == 0:
            self._status.expires_in = None
        self._policy.override(change._replace(at=max(self._status.position, self._time)))
        self._list_keys(None)

    def run_out(self) -> None:
        """`--expires` only blanks the picture, which the composer does by `expires_in`."""
        self.has_run_out = True
        self._list_keys(None)

    def review(self, frame: VideoFrame, time: float) -> bool:
        """Report any change of status. True if another rendition must supply this frame."""
        self._time = time + _ROUNDING
        self._list_keys(frame.provenance)
        self._is_switching = not self._policy.is_empty and self._must_switch(frame)
        return self._is_switching

    def restrict(self, frame: VideoFrame, time: float) -> None:
        """Tell the composer what it may show of this frame, and put up the card if it is none."""
        policy, time = self._policy, time + _ROUNDING
        if policy.is_empty:
            return
        caption_key = self._caption_key(time)
        epoch = policy.revision, policy.events_passed(time)
        facts = epoch, frame.provenance, caption_key, self._is_switching
        if facts == self._restricted_for:
            return
        self._restricted_for = facts
        change = self._status_of(frame.provenance, time)
        is_shown = change.status.allows_playback
        is_downscaled = change.status is KeyStatus.OUTPUT_DOWNSCALED
        limits = [limit for limit in (self._max_height, is_downscaled * SD_HEIGHT) if limit]
        self._composer.restrictions = Restrictions(
            shows_picture=is_shown,
            shows_captions=is_shown and self._status_of(caption_key, time).status.allows_playback,
            max_height=min(limits, default=None),
        )
        self._status.expires_at = (
            policy.next_expiry(frame.key_id, time) if policy.governs(frame.provenance) else None
        )
        card = None if is_shown or self._is_switching else self._card_for(change)
        if self._status.card is self._card:  # an error's card is not ours to replace
            self._status.card = card
        self._card = card

    def count_presented(self) -> None:
        scene = self._composer.scene
        if scene.frame is None:
            self.frames_withheld += 1
        elif scene.max_height and scene.frame.format.display_size[1] > scene.max_height:
            self.frames_downscaled += 1

    def _status_of(self, key: Provenance | None, time: float) -> StatusChange:
        return (
            self._policy.status_at(key.key_id, time)
            if key and self._policy.governs(key)
            else _USABLE
        )

    def _caption_key(self, time: float) -> Provenance | None:
        captions = self._composer.captions
        if captions.selected and captions.selected.carried:
            return self._source.caption_key(captions.selected.carried, time - captions.delay)
        return None

    def _card_for(self, change: StatusChange) -> Card:
        card = _CARDS[change.status]
        renewal = Command(Action.SET_KEY_STATUS, value=_USABLE._replace(key_id=change.key_id))
        label = "Allow" if change.status is KeyStatus.OUTPUT_RESTRICTED else "Renew"
        buttons = (Button(label, renewal),) if self._has_buttons else ()
        return card._replace(text=change.message or card.text, buttons=buttons)

    def _warn_of_unknown(self, key_id: bytes | None) -> None:
        if key_id:
            message = (
                f"a status is set for {format_key_id(key_id)}, which the source does not declare"
            )
            self._emit(Event(EventKind.NOTICE, f"{message}; pplay probe lists its key IDs"))

    def _list_keys(self, key: Provenance | None) -> None:
        """Bring the panel's list up to date, and emit an event for each key whose status is new."""
        policy, statuses, has_expired = self._policy, self._statuses, self._status.expires_in == 0
        if key and key.scheme and key.key_id not in statuses:
            if not policy.is_source_encrypted:  # a live stream was joined in a clear advert
                policy.is_source_encrypted = True
                statuses.clear()
            statuses[key.key_id] = KeyStatus.USABLE
            if len(statuses) > _KEYS_LISTED:
                del statuses[next(iter(statuses))]
            self._listed_for = None
        facts = policy.revision, policy.events_passed(self._time), has_expired
        if facts == self._listed_for:
            return
        self._listed_for = facts
        told: set[StatusChange] = set()
        for key_id, before in statuses.items():
            change = policy.status_at(key_id, self._time)
            if has_expired:
                change = _RUN_OUT
            if change.status is not before:
                statuses[key_id] = change.status
                # A change to every key is worth one line, not one for each key.
                self._report(key_id, change, None if change in told else _describe(change))
                told.add(change)
        self._status.keys = tuple(statuses.items())

    def _report(self, key_id: bytes | None, change: StatusChange, message: str | None) -> None:
        details = {"key_id": key_id and format_key_id(key_id), "status": change.status.value}
        time = round(self._time - _ROUNDING, 6) if self._time else 0.0
        event = Event(
            EventKind.KEY_STATUS,
            message,
            time=time,
            cause=change.message,
            details=details,
            may_repeat=True,
        )
        # A card or a change of rendition will tell the viewer of a status that stops the video.
        stops_video = not change.status.allows_playback and change.key_id in (
            None,
            self._status.key_id,
        )
        (self._emit if stops_video else self._announce)(event)

    def _must_switch(self, frame: VideoFrame) -> bool:
        policy, presentation, time = self._policy, self._presentation, self._time
        stream = presentation.status(frame.time + _ROUNDING)
        if not (stream and (playing := stream.rendition)):
            return False
        facts = (
            policy.revision,
            policy.events_passed(time),
            frame.provenance,
            playing,
            stream.requested,
        )
        if facts == self._chosen_for:  # this also keeps a switch that failed from being repeated
            return False
        self._chosen_for = facts

        offered = {
            rendition.id: self._facts_of(rendition, key_id, frame if rendition == playing else None)
            for rendition, key_id in presentation.renditions_at(time)
        }
        restricted = {
            name: change.message or "its key is output-restricted"
            for name, (key, _) in offered.items()
            if (change := self._status_of(key, time)).status is KeyStatus.OUTPUT_RESTRICTED
        }
        if restricted:  # one that cannot be decrypted is no substitute
            restricted |= {
                name: "its key is missing"
                for name, (key, _) in offered.items()
                if key and key.key_id and name != playing.id and self._source.lacks_key(key.key_id)
            }
        limit, level = self._max_height, self._status.protection
        too_tall = {
            name: f"level {level} allows {limit}p at most"
            for name, (_, height) in offered.items()
            if limit and height and height > limit
        }
        allowed = [name for name in offered if name not in restricted]
        if allowed and all(name in too_tall for name in allowed):
            del too_tall[allowed[-1]]  # the smallest plays, downscaled
        locks = self._status.rendition_locks = too_tall | restricted
        if not allowed:
            return False

        unlocked, self._avoided = self._avoided - locks.keys(), frozenset(locks)
        chosen = presentation.lock_renditions(self._avoided, time)
        if chosen is None or chosen.id == playing.id:
            return False
        if playing.id in locks:
            why = f"{playing.label} is locked: {locks[playing.id]}"
            message = f"rendition {why}; {chosen.label} takes over"
            self._announce(Event(EventKind.NOTICE, message, rendition=chosen.id, may_repeat=True))
            return True
        return bool(unlocked) and stream.requested != "auto"  # ABR goes back up in its own time

    def _facts_of(
        self, rendition: Rendition, declared: bytes | None, frame: VideoFrame | None
    ) -> _RenditionFacts:
        """An HLS playlist seldom names a rendition's key, so the key is learnt from its frames."""
        name = rendition.id, declared  # another period may use the same ID with another key
        if frame:
            if len(self._seen) > _KEYS_LISTED:
                self._seen.clear()
            self._seen[name] = _RenditionFacts(frame.provenance, frame.format.height)
        key, height = self._seen.get(name, (None, None))
        if declared and not (key and key.scheme):
            key = Provenance(scheme="declared", key_id=declared)
        return _RenditionFacts(key, rendition.height or height)


def _describe(change: StatusChange) -> str:
    if change is _RUN_OUT:
        return "the licence has expired; the picture is blanked"
    subject = f"key {format_key_id(change.key_id)}" if change.key_id else "the licence"
    return f"{subject} is {change.status}" + (f": {change.message}" if change.message else "")
