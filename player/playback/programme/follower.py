"""What the loop does for its source in each round, beside showing frames."""

from __future__ import annotations

from typing import TYPE_CHECKING

from player.errors import Notify
from player.host.timing import Now
from player.playback.programme.caption_supply import CaptionSupply
from player.playback.programme.live_window import LiveControl
from player.playback.programme.switching import Switching
from player.playback.report.incidents import Incidents

if TYPE_CHECKING:
    from player.playback.audio.feeder import AudioFeeder
    from player.playback.composer import SceneComposer
    from player.playback.decode_thread import Decoder
    from player.playback.report.meter import Report
    from player.playback.time.transport import Transport


class Follower:
    def __init__(
        self,
        decoder: Decoder,
        transport: Transport,
        composer: SceneComposer,
        audio: AudioFeeder | None,
        now: Now,
        notify: Notify,
    ) -> None:
        self._decoder, self._transport, self._composer, self._audio = (
            decoder,
            transport,
            composer,
            audio,
        )
        self._now = now

        def announce(news: str) -> None:
            notify(news)
            composer.interface.message(news[0].upper() + news[1:], now())

        self.source = source = decoder.source
        self.live = LiveControl(decoder, transport, announce)
        self.switching = Switching(source, transport, self.live, with_audio=audio is not None)
        self.incidents = Incidents(now)
        self._supply = CaptionSupply(source, composer.captions, composer.screen.wake)
        self._seeks_seen = 0
        self.live.update(composer.status)

    def update(self) -> None:
        transport, status = self._transport, self._composer.status
        self.live.update(status)
        self._pass_on_captions()
        if self._audio and not status.has_audio and self._decoder.audio_codec:
            status.has_audio = True  # a stream may begin without any
            transport.attach_audio(self._audio)
        if refusal := self.switching.audio_refusal():
            self._composer.interface.message(refusal, self._now())
        self.incidents.watch(transport.frame, transport.is_starved, transport.is_seeking)
        status.buffering = self.incidents.is_long_wait

    def add_to(self, report: Report) -> None:
        network = self.source.network
        delivery = self.source.presentation.status(self._composer.status.position)
        report["stalls"] = self.incidents.stalls()
        report["key_changes"] = self.incidents.key_changes
        report["rejoins"] = self.live.rejoins
        report["switches"] = delivery.switches if delivery else 0
        report["rendition"] = delivery.rendition.id if delivery and delivery.rendition else None
        report["requests"], report["bytes"] = network.requests, network.bytes

    def close(self) -> None:
        self._supply.close()
        self.incidents.end_wait()

    def _pass_on_captions(self) -> None:
        captions, text, transport = self._composer.captions, self._decoder.text, self._transport
        if transport.seeks != self._seeks_seen:
            self._seeks_seen = transport.seeks
            captions.seeked()
            self._supply.close()
        while text:
            captions.feed(text.popleft())
        if not transport.is_seeking:  # pictures first
            self._supply.update(transport.position)
