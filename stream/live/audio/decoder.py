"""Choosing a source's audio track, and decoding it so that it keeps to its timestamps."""

from contextlib import suppress
from dataclasses import dataclass

import av
from av import AudioFrame, AudioStream, Packet, VideoStream
from av.container import InputContainer
from av.stream import Disposition

from ....kernels.errors import UsageError
from ....kernels.notices import Kind, Warn
from ...video.filters import Filters
from .chunks import LAYOUT, SAMPLE_FORMAT, SAMPLE_RATE, Chunk, samples_in

# A larger error is a gap or an overlap. A smaller one is drift, and is stretched away.
_MAX_DRIFT_S = 0.03
_MAX_STRETCH = 0.005
_RESAMPLING = (
    "flags=res:"  # From the start, since turning it on at the first drift would make a click.
    "min_comp=0.002:"  # A smaller error is left alone, since Matroska and FLV round times to milliseconds.
    "rematrix_maxval=1"  # A downmix of floats would otherwise pass full scale.
)


@dataclass(frozen=True)
class AudioChoice:
    track: str = "all"  # A stream's number, a language, "none", or "all" for any.
    device: str | None = None  # A camera's audio comes from a device of its own.

    def find_track(self, container: InputContainer, video: VideoStream, warn: Warn) -> AudioStream | None:
        wanted, tracks = self.track.strip().lower(), container.streams.audio
        matching = [
            each for each in tracks if wanted in ("all", str(each.index), (each.language or "und").lower())
        ]
        if not matching and wanted not in ("all", "none"):
            present = ", ".join(f"{each.index} ({each.language or 'und'})" for each in tracks) or "none"
            raise UsageError(f"--audio: no track matches {self.track!r}. The source has: {present}.")
        # A broadcast lists each programme's audio after its video.
        chosen = max(
            (each for each in matching if each.codec_context),
            key=lambda each: (bool(each.disposition & Disposition.default), each.index > video.index),
            default=None,
        )
        if matching and chosen is None:
            warn(Kind.DROPPED("The audio is dropped: there is no decoder for it."))
        elif chosen and len(matching) > 1:
            template = "All audio but stream {index} is dropped. --audio chooses another."
            warn(Kind.DROPPED(template, index=chosen.index))
        if chosen and (channels := chosen.codec_context.channels) > 2:
            warn(Kind.CHANGED("The audio's {channels} channels are mixed down to two.", channels=channels))
        return chosen


NO_AUDIO = AudioChoice("none")


def decoded(packet: Packet) -> list[AudioFrame]:
    """A damaged packet leaves a gap."""
    try:
        return [frame for frame in packet.decode() if isinstance(frame, AudioFrame)]
    except av.FFmpegError:
        return []


class Resampler:
    """Gives 48 kHz stereo whose count of samples follows the times that it is told.

    No sample clock runs at exactly its stated rate: 100 parts in a million add up to 0.36 s in an hour.
    """

    def __init__(self) -> None:
        self._filters: Filters | None = None
        self._input_kind: object = None
        self._origin = self._end = 0

    def decode(self, packet: Packet) -> list[Chunk]:
        return [chunk for frame in decoded(packet) for chunk in self.resample(frame, frame.time)]

    def resample(self, frame: AudioFrame, time_s: float | None) -> list[Chunk]:
        """A frame with no time follows on from the last."""
        start = self._end if time_s is None else samples_in(time_s)
        input_kind = frame.format.name, frame.layout.name, frame.sample_rate  # Broadcasts change it midway.
        if abs(jump := start - self._end) > samples_in(_MAX_DRIFT_S):
            self._origin, self._end = self._origin + jump, start
        chunks = []
        with suppress(av.FFmpegError):  # From a layout that cannot be mixed down, as in a damaged header.
            if input_kind != self._input_kind:
                self._input_kind, self._origin, self._end, self._filters = input_kind, start, start, None
                # PyAV's own resampler would hand back 48 kHz stereo as it is, drift and all.
                stretching = ("aresample", f"{_RESAMPLING}:async={_MAX_STRETCH * frame.sample_rate}")
                wanted = f"sample_fmts={SAMPLE_FORMAT}:sample_rates={SAMPLE_RATE}:channel_layouts={LAYOUT}"
                self._filters = Filters(frame, (stretching, ("aformat", wanted)))
            at = round((start - self._origin) * frame.sample_rate / SAMPLE_RATE)
            frame.pts = None if time_s is None else at
            for resampled in self._filters(frame) if self._filters else ():
                chunks.append(Chunk(self._end, resampled.to_ndarray()))
                self._end += resampled.samples
        return chunks
