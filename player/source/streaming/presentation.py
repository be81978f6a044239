"""Opens a manifest."""

from player.model.events import Emit
from player.source.clock import Clock
from player.source.net.addresses import is_remote
from player.source.net.cancel import CancelToken
from player.source.net.fetcher import Fetcher
from player.source.preferences import TrackPreferences
from player.source.presentation import Presentation
from player.source.reading import Context
from player.source.schedule.mirrors import Mirrors
from player.source.secure.keyring import Keyring
from player.source.streaming.manifest_tracks import Streamed


def open_stream(
    content: bytes,
    url: str,
    asked_url: str,
    *,
    is_hls: bool,
    fetcher: Fetcher,
    keyring: Keyring,
    token: CancelToken,
    emit: Emit,
    preferences: TrackPreferences,
    clock: Clock,
) -> Presentation:
    context = Context(fetcher, keyring, emit, clock, token)
    context.is_remote = is_remote(asked_url)
    mirrors, wish = Mirrors(context), preferences.rendition
    try:
        if is_hls:
            from player.source.schedule.playlist_updates import HlsSchedule

            return Streamed(context, HlsSchedule(context, content, url, asked_url), mirrors, wish)
        from player.source.schedule.mpd_updates import DashSchedule

        schedule = DashSchedule(context, mirrors, content, url, asked_url)
        return Streamed(context, schedule, mirrors, wish)
    except BaseException:
        context.resources.close()
        raise
