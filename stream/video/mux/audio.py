"""Audio tracks, copied or encoded again."""

from fractions import Fraction
from typing import Any

import av
from av import Packet

from ....kernels.notices import Kind
from ..filters import Filters
from .audio_format import LAYOUTS
from .copying import Track, rescaled
from .selection import codec_name, is_audio_chosen, is_default
from .tracks import TrackPlan, lost_audio

_MAX_SILENCE_S = 600  # A longer gap is left as a gap.
_PACKET_SAMPLES = {"ac3": 1536, "eac3": 1536}  # Where FFmpeg may not state them.
_ROUNDING_MS = 2
# Keeps a downmix under full scale without making its quiet passages quieter, and leaves the samples their times.
# The limit is half, as a lossy codec can double the peaks of dense noise. A full-scale centre channel loses 3 dB.
_LIMITER = "alimiter", "limit=0.5:attack=5:release=200:level=false:latency=true"


class _Audio(Track):
    def _fit(self, packet: Packet, _start_ticks: int, end_ticks: int) -> bool:
        is_near = end_ticks > 0 or end_ticks * self._tick_s > -1  # A second lets a decoder settle.
        return is_near and not packet.is_corrupt


class CopiedAudio(_Audio):
    """Times that a container has rounded are counted in samples again, or editors hear gaps in an MP4."""

    _next_sample: int | None = None

    def _add_stream(self, plan: TrackPlan) -> Any:
        stream = super()._add_stream(plan)
        context = stream.codec_context
        if context.layout.name.endswith(" channels") and self._route.target.traits.pcm_needs_layout:
            context.layout = LAYOUTS.get(context.channels, context.layout)
        self._rate = self._source.codec_context.sample_rate
        samples = self._source.codec_context.frame_size or _PACKET_SAMPLES.get(codec_name(self._source))
        self._packet_samples = samples if self._route.target.is_quicktime else None
        return stream

    def _convert(self, packet: Packet | None) -> list[Packet]:
        if packet is None:
            return []
        if self._packet_samples:
            scale, slack = (self._tick_s * self._rate).as_integer_ratio(), self._rate * _ROUNDING_MS // 1000
            start, length = rescaled(packet.pts or 0, *scale), rescaled(packet.duration or 0, *scale)
            if self._next_sample is not None and abs(start - self._next_sample) <= slack:
                start = self._next_sample
            if not length or abs(length - self._packet_samples) <= slack:
                length = self._packet_samples
            packet.time_base, packet.pts, packet.duration = Fraction(1, self._rate), start, length
            self._next_sample = start + length
        return [packet]


class EncodedAudio(_Audio):
    takes_hidden = True

    def _add_stream(self, plan: TrackPlan) -> Any:
        assert plan.audio is not None
        rate, channels, bitrate = plan.audio
        stream: Any = self._route.output.add_stream(plan.encoder, rate=rate, layout=LAYOUTS[channels])
        self._encoder = stream.codec_context
        self._encoder.bit_rate = bitrate
        self._resampler: tuple[object, av.AudioResampler] | None = None
        self._samples: int | None = None
        self._is_damaged = False
        self._limiter: Filters | None = None  # From the first frame that is mixed down.
        return stream

    def pass_through(self, packet: Packet | None) -> list[Packet]:
        passed = super().pass_through(packet)
        if packet is None and self._is_damaged:
            if self._samples is None:
                self._report_loss()
            else:
                super()._note_damage()
        return passed

    def _note_damage(self) -> None:
        self._is_damaged = True  # Only the end tells whether it is a part or the whole.

    def _report_loss(self) -> None:
        """Of a pipe, which could not be tried beforehand. Players choose a default track, or the first."""
        is_played = is_default(self.stream) or self.stream is self._route.output.streams.audio[0]
        if is_played or is_audio_chosen(self._route.target.options.audio):
            raise lost_audio(self._source)
        self._warn(Kind.DROPPED, "Stream {index} ({what}) is lost: none of it can be decoded.")

    def _convert(self, packet: Packet | None) -> list[Packet]:
        if packet and not self._is_stamped and self._samples is not None:
            packet.pts = packet.dts = None  # It follows on from the last.
        encoded = []
        for frame in self._source.codec_context.decode(packet):
            layout = (frame.format.name, frame.layout.name, frame.sample_rate)
            if self._resampler is None or self._resampler[0] != layout:  # Broadcasts change it midway.
                self._resampler = layout, self._new_resampler(frame)
            for resampled in self._resampler[1].resample(frame):
                encoded += self._encode(resampled)
        return encoded if packet else encoded + self._limited(None) + self.stream.encode(None)

    def _new_resampler(self, frame: av.AudioFrame) -> av.AudioResampler:
        """Floats are mixed at full level, where FFmpeg would turn whole numbers down until nothing could clip."""
        encoder = self._encoder
        if self._limiter is None and frame.layout.nb_channels > encoder.channels:
            mixed = av.AudioFrame("fltp", encoder.layout.name)
            mixed.sample_rate = encoder.sample_rate
            self._limiter = Filters(mixed, [_LIMITER, ("aformat", encoder.format.name)])
        sample_format = "fltp" if self._limiter else encoder.format
        return av.AudioResampler(sample_format, encoder.layout, encoder.sample_rate)

    def _encode(self, frame: av.AudioFrame) -> list[Packet]:
        """Samples are counted, since containers round their times; a real gap is filled with silence."""
        rate, encoded = self._encoder.sample_rate, []
        stamped = None if frame.time is None else round(frame.time * rate)
        if self._samples is None:
            # Some players begin every track at once, so one that starts late is given silence to start with.
            self._samples = min(stamped or 0, 0) if (stamped or 0) < _MAX_SILENCE_S * rate else stamped or 0
        drift = 0 if stamped is None else stamped - self._samples
        if drift < -rate // 100 - frame.samples // 2:
            return []
        if drift >= _MAX_SILENCE_S * rate:
            self._samples += drift
        while rate // 100 < drift < _MAX_SILENCE_S * rate:
            silence = av.AudioFrame(frame.format.name, frame.layout.name, min(drift, rate))
            silence.sample_rate, drift = rate, drift - silence.samples
            for plane in silence.planes:
                plane.update(bytes(plane.buffer_size))
            encoded += self._append(silence)
        return encoded + self._append(frame)

    def _append(self, frame: av.AudioFrame) -> list[Packet]:
        frame.pts, frame.time_base = self._samples, Fraction(1, self._encoder.sample_rate)
        self._samples = (self._samples or 0) + frame.samples
        return self._limited(frame) if self._limiter else list(self.stream.encode(frame))

    def _limited(self, frame: av.AudioFrame | None) -> list[Packet]:
        frames = self._limiter(frame) if self._limiter else []
        return [packet for each in frames for packet in self.stream.encode(each)]
