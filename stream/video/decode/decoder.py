"""From a video stream's packets to pictures of one shape, for files and live sources alike."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from functools import partial

import av
from av import Packet, VideoCodecContext, VideoFrame, VideoStream
from av.container import InputContainer

from ....kernels.errors import BackendError
from ....kernels.notices import Warn
from ...ahead import Later
from ...decoder_choice import SOFTWARE, DecoderChoice
from ...options import InputOptions
from ...picture import Picture
from ...source import DEFAULT_RATE, Geometry
from ..demux.opening import MAX_VIDEO_PIXELS, check_size, choose_video
from ..demux.packets import is_raw_stream
from ..demux.timeline import Timed
from ..demux.track_header import read_track_header
from ..device_frames import downloaded, is_on_device, is_readable_on_device
from ..hardware import cannot_decode
from ..pyav import exact
from ..syntax.log_tags import log_tag_in_keys
from .crop_scale import CropScaler
from .geometry import plan_geometry
from .tags import ColourReader, display_matrix

_PACKETS_AHEAD = 4  # That NVDEC is given before its frames are asked for.


def context_of(stream: VideoStream) -> VideoCodecContext:
    """The one way to a stream's decoder, so that a stand-in can take a device's place."""
    return stream.codec_context


class VideoDecoder:
    def __init__(
        self,
        name: str,
        container: InputContainer,
        options: InputOptions,
        threads: int | None,
        warn: Warn,
        device: DecoderChoice = SOFTWARE,
    ) -> None:
        """`device` is the decoder that the container was opened with."""
        self._name, self._options, self._threads, self._warn = name, options, threads, warn
        stream = self.stream = choose_video(container, name, options.video_track)
        context, self.header = context_of(stream), read_track_header(stream)
        self.read_colour = ColourReader(name, options, warn, context, self.header)
        self.read_colour.log_tag = log_tag_in_keys(container.metadata)
        context.thread_type, context.thread_count = "AUTO", threads or 0
        self._device = device
        self.is_hardware = not device.is_software and context.is_hwaccel  # As of the last frame.
        self._is_proven = False  # Until it has given a frame.
        if self.is_hardware:
            context.thread_count = 1  # More would only hold the device's memory, and delay its errors.
        elif not (device.is_software or device.may_fall_back):
            raise cannot_decode(device.name, context.codec.canonical_name)
        context.options = {"max_pixels": str(MAX_VIDEO_PIXELS)}
        self.is_raw = is_raw_stream(container)
        rates = map(exact, (self.is_raw and options.fps, stream.guessed_rate, stream.average_rate))
        self.rate = next((rate for rate in rates if 0 < rate <= 1000), DEFAULT_RATE)
        self.lost_packets, self.met_damage = 0, False
        self._thread: ThreadPoolExecutor | None = None
        self._under_way: deque[tuple[Packet | None, Later[list[VideoFrame]]]] = deque()

    def decode(self, packet: Packet | None) -> list[VideoFrame]:
        """None ends the stream. A packet that cannot be decoded is counted, and passed over."""
        if packet is not None and self.is_raw:
            packet.pts = packet.dts = None  # FFmpeg's guesses, at its own rate.
        decode = partial(context_of(self.stream).decode, packet)
        if not (self._thread and self._device.keeps_on_device):
            return self._checked(packet, decode)
        # FFmpeg waits for each of NVDEC's frames, so without a thread the card would idle while Python handles one.
        self._under_way.append((packet, self._thread.submit(decode).result))
        due = len(self._under_way) - (0 if packet is None else _PACKETS_AHEAD)
        return [frame for _ in range(due) for frame in self._checked(*self._under_way.popleft())]

    def _checked(self, packet: Packet | None, decode: Later[list[VideoFrame]]) -> list[VideoFrame]:
        try:
            frames = decode()
        except av.FFmpegError as error:
            if self.is_hardware and isinstance(error, MemoryError):
                raise BackendError("The GPU's decoder is out of memory. Use --decoder software.") from error
            if self.is_hardware and not self._is_proven and packet is not None and packet.is_keyframe:
                raise cannot_decode(self._device.name, "this video's profile or size") from error
            self.lost_packets += 1
            return []
        if frames:
            self._is_proven = True
            if self._device.keeps_on_device:
                self.is_hardware = is_on_device(frames[-1])
                # Fields are woven and deinterlaced by FFmpeg, on the host.
                frames = [
                    frame
                    if is_readable_on_device(frame) and not frame.interlaced_frame
                    else downloaded(frame)
                    for frame in frames
                ]
        self.met_damage |= any(frame.is_corrupt for frame in frames) or bool(packet and packet.is_corrupt)
        return frames

    def plan_geometry(
        self, first: VideoFrame, keeps_matrix: bool = False, keeps_aspect: bool = False
    ) -> Geometry:
        check_size(self._name, first.width, first.height)
        pixel_aspect = exact(self.stream.sample_aspect_ratio) or Fraction(1)
        stated = self._options, self.header.crop_px, pixel_aspect, display_matrix(first)
        return plan_geometry(
            first, *stated, keeps_matrix=keeps_matrix, keeps_aspect=keeps_aspect, warn=self._warn
        )

    def pictures(self, frames: Iterable[Timed], geometry: Geometry) -> Iterator[Picture]:
        """One for each frame."""
        scaler: CropScaler[tuple[Fraction, Fraction]] = CropScaler(geometry, self._warn, self._threads)
        with ThreadPoolExecutor(1, "tonestream-nvdec") as self._thread:  # It starts only if it is given work.
            for decoded, time_s, duration_s in frames:
                check_size(self._name, decoded.width, decoded.height)
                scaled = scaler.push(decoded, self.read_colour(decoded), (time_s, duration_s))
                yield from (Picture.at(frame, *times) for frame, times in scaled)
        yield from (Picture.at(frame, *times) for frame, times in scaler.flush())
