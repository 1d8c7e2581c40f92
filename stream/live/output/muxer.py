"""Encoding mapped pictures, and the audio that belongs with them, into a container."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any, cast

import av
import numpy as np
from av.container import OutputContainer

from ....kernels.notices import Kind, Warn
from ...picture import Picture
from ...video.encode.encoder import VideoEncoder
from ...video.pyav import trial_header
from ...video.target import Target
from ..audio.chunks import LAYOUT, SAMPLE_FORMAT, SAMPLE_RATE, AudioQueue, Chunk, samples_in
from ..feed import Feed
from .timeline import MAX_GAP_S

_NO_LOOKAHEAD = {
    "libx264": {"tune": "zerolatency"},
    "libx265": {"tune": "zerolatency"},
    "libvpx-vp9": {"deadline": "realtime", "lag-in-frames": "0"},
    "libsvtav1": {"svtav1-params": "pred-struct=1"},
}
_SPEED = "superfast"
_AUDIO_BITRATE = 160_000
# A broadcast may send audio a second after its picture. What is later than this has silence in its place.
_PATIENCE = samples_in(1.5)
_MAX_FILLED = samples_in(MAX_GAP_S) + _PATIENCE


def without_lookahead(target: Target, settings: Mapping[str, str] = {}) -> Target:
    """With these further settings for the encoder. The user's own win over all of them."""
    options, ours = target.options, _NO_LOOKAHEAD.get(target.encoder, {})
    preset = options.preset or (_SPEED if ours else None)
    chosen = {**ours, **settings, **options.encoder_options}
    return replace(target, options=replace(options, preset=preset, encoder_options=chosen))


class Muxer:
    """The container's times count from its first picture. No picture is kept back for late audio."""

    def __init__(
        self,
        container: OutputContainer,
        target: Target,
        feed: Feed,
        audio: AudioQueue,
        threads: int | None,
        warn: Warn,
    ) -> None:
        self._container, self._feed, self._waiting_audio, self._warn = container, feed, audio, warn
        self._encoder = VideoEncoder(target, feed, threads, warn)
        self.canvas = self._encoder.canvas
        self._video = cast(Any, container.add_stream(target.encoder, feed.rate))
        self._encoder.open(self._video.codec_context)
        self._video.time_base = self._encoder.context.time_base
        self._audio: Any = None
        self._no_audio_cause = "the source had none at first"
        if trial_header(target.format, encoder := target.traits.audio_encoder) is None:
            self._no_audio_cause = f"{target.format} cannot hold it"
        elif feed.has_audio:
            self._audio = container.add_stream(encoder, SAMPLE_RATE, layout=LAYOUT, bit_rate=_AUDIO_BITRATE)
        container.start_encoding()
        self._origin_s: Fraction | None = None
        self._audio_end = 0  # On the timeline, in samples.
        self.seconds = 0.0

    def write(self, picture: Picture, audio_lead_s: float = 0.0, expects_audio: bool = True) -> None:
        """With the audio until the picture's end, or until `audio_lead_s` after its start if that is later."""
        if self._origin_s is None:
            self._origin_s, self._audio_end = picture.time_s, samples_in(picture.time_s)
        time_s = picture.time_s - self._origin_s
        self._write_video(replace(picture, time_s=time_s))
        self.seconds = float(time_s + picture.duration_s)
        if self._audio:
            if (start := samples_in(picture.time_s)) - self._audio_end > _MAX_FILLED:
                self._audio_end = start
            end = samples_in(picture.time_s + max(picture.duration_s, Fraction(audio_lead_s)))
            for chunk in self._waiting_audio.take_until(end):
                self._fill_until(chunk.start)
                self._write_audio(chunk.split(self._audio_end)[1])
            is_awaited = expects_audio and self._feed.has_audio
            self._fill_until(start - _PATIENCE if is_awaited else end)
        elif self._feed.has_audio:
            self._warn(Kind.DROPPED("The audio is dropped: {cause}.", cause=self._no_audio_cause))

    def finish(self) -> None:
        self._write_video(None)
        if self._audio:
            self._fill_until(samples_in((self._origin_s or 0) + self.seconds))
            self._container.mux(self._audio.encode(None))
        self._container.close()

    def _write_video(self, picture: Picture | None) -> None:
        for packet in self._encoder.encode(picture):
            packet.stream = self._video
            self._container.mux(packet)

    def _fill_until(self, end: int) -> None:
        while self._audio_end < end:
            self._write_audio(Chunk.silence(self._audio_end, min(end, self._audio_end + SAMPLE_RATE)))

    def _write_audio(self, chunk: Chunk) -> None:
        if chunk.samples.size:
            samples = np.ascontiguousarray(np.nan_to_num(chunk.samples).clip(-1, 1))  # AAC refuses a NaN.
            frame = av.AudioFrame.from_ndarray(samples, SAMPLE_FORMAT, LAYOUT)
            frame.sample_rate, frame.time_base = SAMPLE_RATE, Fraction(1, SAMPLE_RATE)
            frame.pts, self._audio_end = chunk.start - samples_in(self._origin_s or 0), chunk.end
            self._container.mux(self._audio.encode(frame))
