"""The audio of a stream, a pipe or a camera, which waits for its pictures to be decoded."""

import threading
import time
from collections.abc import Iterable, Iterator
from fractions import Fraction

from av import AudioStream, Packet, VideoStream
from av.container import InputContainer

from ....kernels.errors import UsageError
from ....kernels.notices import Kind
from ...picture import Picture
from ...report import Report
from ...video.demux.packets import has_broadcast_clock
from ...video.demux.timeline import ClockJumps, Timed
from ..backlog import MAX_BACKLOG_S
from .chunks import LEAD_S, AudioQueue, Chunk, samples_in
from .decoder import AudioChoice, Resampler
from .device import ArrivalClock, AudioDevice

_WAITING_S = 1.5 * MAX_BACKLOG_S
_SLACK_S = 0.005  # Each move makes a click, so rounding must not cause one.


class IncomingAudio:
    def __init__(self, choice: AudioChoice, report: Report) -> None:
        self._choice, self._report = choice, report
        self._device = AudioDevice(choice.device, report.note) if choice.device else None
        self._waiting = AudioQueue(_WAITING_S)
        self._repair_s = Fraction(0)
        self._jumps: ClockJumps | None = None
        self.tracks: list[AudioStream] = []  # The one to read beside the video, if any.

    @property
    def is_present(self) -> bool:
        return bool(self._device or self.tracks)

    def start(self, stopping: threading.Event) -> None:
        if self._device:
            arguments = (lambda chunks: self._waiting.extend(chunks), stopping)
            threading.Thread(
                target=self._device.run, args=arguments, name="tonestream-audio", daemon=True
            ).start()

    def begin_take(self, container: InputContainer, video: VideoStream, is_first: bool) -> None:
        self.tracks = []
        if self._device:
            self._device.camera_clock = ArrivalClock()
        else:
            try:
                track = self._choice.find_track(container, video, self._report.warn)
                self.tracks = [track] if track else []
            except UsageError as error:
                if is_first:
                    raise
                self._report.warn(Kind.DROPPED("The source has come back changed. {cause}", cause=error))
        self._waiting, self._repair_s = AudioQueue(_WAITING_S), Fraction(0)
        # Lost packets upset a live source's clock all the time, so its repair goes unannounced.
        may_jump = self.tracks and has_broadcast_clock(container)
        self._jumps = ClockJumps([video, *self.tracks], lambda _: None) if may_jump else None

    def take_from(self, packets: Iterable[Packet]) -> Iterator[Packet]:
        """Yields the video's. It is for the thread that reads, so that each is seen as it arrives."""
        resampler = Resampler()
        for packet in packets:
            if self._jumps:
                self._jumps.mend(packet)
            if self.tracks and packet.stream_index == self.tracks[0].index:
                self._waiting.extend(resampler.decode(packet))
                continue
            if self._device and packet.pts is not None:
                self._device.camera_clock.observe(float(packet.pts * packet.time_base), time.monotonic())
            yield packet

    def following(self, frames: Iterable[Timed], unit_s: Fraction) -> Iterator[Timed]:
        """Where the pictures' times have been repaired, the audio moves with them."""
        for frame, time_s, duration_s in frames:
            if frame.pts is not None:
                repair_s = time_s - frame.pts * unit_s
                self._repair_s = repair_s if abs(repair_s - self._repair_s) > _SLACK_S else self._repair_s
            yield frame, time_s, duration_s

    def going_with(self, picture: Picture, origin_s: Fraction) -> list[Chunk]:
        """`origin_s` is the time from which the pictures count."""
        shift = samples_in(self._repair_s - origin_s)
        end = samples_in(picture.time_s + picture.duration_s + LEAD_S) - shift
        return [chunk.shifted(shift) for chunk in self._waiting.take_until(end)]
