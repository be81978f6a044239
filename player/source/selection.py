"""Which of a presentation's tracks play."""

from collections.abc import Sequence

from player.drm.fields import Malformed
from player.errors import UsageError
from player.source import limits
from player.source.choice.wishes import Wishes, language_fit, no_captions_in, ranked_sounds
from player.source.presentation import Presentation, optional
from player.source.reading import Context
from player.source.samples import Kind, Track, preferred


def playable_video(context: Context, tracks: Sequence[Track]) -> Track:
    video = preferred(tracks, Kind.VIDEO)
    if video is None:
        content = "sound but no video" if preferred(tracks, Kind.AUDIO) else "no video track"
        raise context.error(f"has {content}; give a file with pictures")
    if video.codec is None:
        raise context.error(f"there is no decoder for its {video.codec_name} video; convert it")
    width, height = video.codec.size
    if max(width, height) > limits.PICTURE_SIDE or width * height > limits.PICTURE_PIXELS:
        raise context.error(
            f"its {width}x{height} picture is over the limit of {limits.PICTURE_SIDE} on a side "
            f"and {limits.PICTURE_PIXELS >> 20} megapixels; scale it down"
        )
    return video


def choose_sound(context: Context, presentation: Presentation, wishes: Wishes) -> Track | None:
    """The one that the user named, or else the most fitting that works."""
    sounds = presentation.sounds
    if wishes.aid is not None and wishes.aid > len(sounds):
        raise no_such_sound(context.name, wishes.aid, len(sounds))
    if not wishes.audio:
        return None
    if wishes.aid is not None:
        try:
            presentation.examine(track := sounds[wishes.aid - 1])
        except Malformed as fault:
            raise context.unplayable(fault) from None
        return track if is_audible(context, track) else None
    if wishes.alang and not any(language_fit(track.language, wishes.alang) for track in sounds):
        offered = ", ".join(dict.fromkeys(track.language for track in sounds if track.language))
        context.say_once(
            f"it has no sound in {wishes.alang}; its languages: {offered or 'unstated'}"
        )
    for track in ranked_sounds(sounds, wishes.alang):
        with optional(context, Kind.AUDIO):
            presentation.examine(track)
            if is_audible(context, track):
                return track
    return None


def choose_captions(context: Context, presentation: Presentation, wishes: Wishes) -> Track | None:
    """Which of its own tracks shows, if no caption file takes its place."""
    texts = [track for track in presentation.tracks if track.text_codec]
    if wishes.sid == "no":
        return None
    if not isinstance(wishes.sid, str):
        if wishes.sid <= len(texts):
            return texts[wishes.sid - 1]
        context.say_once(f"it lists no caption track {wishes.sid}; check --sid")
        return None
    if wishes.slang and not any(language_fit(track.language, wishes.slang) for track in texts):
        context.say_once(no_captions_in(wishes.slang, (track.language for track in texts)))
    return max(
        texts, key=lambda t: (language_fit(t.language, wishes.slang), t.default), default=None
    )


def is_audible(context: Context, track: Track) -> bool:
    if track.codec or track.awaited or context.sealed:
        return True
    context.say_once(f"there is no decoder for its {track.codec_name} sound")
    return False


def no_such_sound(name: str, number: int, count: int) -> UsageError:
    choices = "1" if count == 1 else f"from 1 to {count}"
    remedy = f"give {choices}, as pplay probe lists them" if count else "leave out --aid"
    return UsageError(f"{name}: has no sound track {number}; {remedy}")
