"""Puts frames on the screen, and tells the pacer and the report what became of each."""

from dataclasses import dataclass, replace

from player.host.timing import Now, record_moment
from player.model.frames import VideoFrame
from player.playback.report.meter import Meter
from player.playback.stage import Stage
from player.playback.time.transport import Transport


@dataclass
class Projectionist:
    stage: Stage
    transport: Transport
    meter: Meter
    now: Now

    def show(self, frame: VideoFrame, is_new: bool) -> bool:
        """True if this presented the frame for the first time."""
        stage, meter, now, timed = self.stage, self.meter, self.now(), self.stage.screen.timed
        if frame.key_id != stage.status.key_id:
            record_moment("key change", key_id=frame.key_id and frame.key_id.hex())
        timed.restart()
        with timed("layout"):
            changed = stage.compose(frame, now)
            stage.update_pointer(now)
        scene = replace(stage.scene, upcoming=self.transport.upcoming)
        if changed and not stage.screen.show(scene):
            self.transport.dropped += is_new
        elif is_new:
            due_at = self.transport.due_at
            lateness = None if due_at is None else max(now - due_at, 0.0)
            meter.count_frame(self.now(), lateness, timed.seconds)
            return True
        elif changed:
            meter.redraws += 1
        return False

    def finish(self) -> None:
        """Account for the frames that are still on their way."""
