"""Chooses which of a presentation's tracks play."""

from collections.abc import Sequence

from player.errors import Unplayable, UsageError
from player.source import limits
from player.source.preferences import TrackPreferences, language_fit, no_captions_in, ranked_audio
from player.source.recognise import OpenedMedia
from player.source.samples import Kind, Track, preferred


def playable_video(tracks: Sequence[Track]) -> Track:
    video = preferred(tracks, Kind.VIDEO)
    if video is None:
        content = "sound but no video" if preferred(tracks, Kind.AUDIO) else "no video track"
        raise Unplayable(f"has {content}; give a file with pictures")
    if video.codec is None:
        raise Unplayable(f"there is no decoder for its {video.codec_name} video; convert it")
    width, height = video.codec.size
    if max(width, height) > limits.PICTURE_SIDE or width * height > limits.PICTURE_PIXELS:
        raise Unplayable(
            f"its {width}x{height} picture is over the limit of {limits.PICTURE_SIDE} on a side "
            f"and {limits.PICTURE_PIXELS >> 20} megapixels; scale it down"
        )
    return video


def choose_audio(media: OpenedMedia, preferences: TrackPreferences) -> Track | None:
    """The track that the user named, or else the best fitting one that can be played."""
    tracks, number, wanted = media.presentation.audio_tracks, preferences.aid, preferences.alang
    if number is not None and number > len(tracks):
        choices = "1" if len(tracks) == 1 else f"from 1 to {len(tracks)}"
        remedy = f"give {choices}, as pplay probe lists them" if tracks else "leave out --aid"
        raise UsageError(f"{media.name}: has no sound track {number}; {remedy}")
    if not preferences.audio:
        return None
    if number is not None:
        return tracks[number - 1] if probe_audio(media, tracks[number - 1]) else None
    if wanted and not any(language_fit(track.language, wanted) for track in tracks):
        offered = ", ".join(dict.fromkeys(track.language for track in tracks if track.language))
        media.reporter.notice(
            f"it has no sound in {wanted}; its languages: {offered or 'unstated'}"
        )
    for track in ranked_audio(tracks, wanted):
        with media.reporter.optional_track(Kind.AUDIO):
            if probe_audio(media, track):
                return track
    return None


def choose_unheard_audio(media: OpenedMedia, preferences: TrackPreferences) -> Track | None:
    """The encrypted audio track that would play, in a run that only checks its keys.

    A stream with no sign of encryption has none of its audio fetched for this.
    """
    tracks = media.presentation.tracks
    if not (preferences.checks_audio_keys and any(track.scheme for track in tracks)):
        return None
    track = choose_audio(media, preferences._replace(audio=True))
    return track if track and track.scheme else None


def probe_audio(media: OpenedMedia, track: Track) -> bool:
    """Fill in the track. If there is no decoder for it, tell the user and return False."""
    media.presentation.probe(track)
    if track.codec or track.awaited or media.presentation.key_error:
        return True
    media.reporter.notice(f"there is no decoder for its {track.codec_name} sound")
    return False


def choose_captions(media: OpenedMedia, preferences: TrackPreferences) -> Track | None:
    """The source's own caption track that is shown, unless a caption file takes its place."""
    tracks = [track for track in media.presentation.tracks if track.text_codec]
    number, wanted = preferences.sid, preferences.slang
    if number == "no":
        return None
    if not isinstance(number, str):
        if number <= len(tracks):
            return tracks[number - 1]
        media.reporter.notice(f"it lists no caption track {number}; check --sid")
        return None
    if wanted and not any(language_fit(track.language, wanted) for track in tracks):
        media.reporter.notice(no_captions_in(wanted, (track.language for track in tracks)))
    return max(tracks, key=lambda t: (language_fit(t.language, wanted), t.default), default=None)
