"""Where one H.264 or HEVC stream is spliced onto another, FFmpeg's decoder keeps colour tags of the first."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import av
from av import Packet, VideoFrame
from av.bitstream import BitStreamFilterContext
from av.video.stream import VideoStream

from ..demux.opening import MAX_VIDEO_PIXELS
from ..pyav import packet_of
from .decoder import VideoDecoder
from .tags import TAG_ATTRIBUTES

_SEQUENCE_HEADERS = {"h264": 7, "hevc": 33}  # NAL unit types.
_HLG_CODE = 18


def decoded_frames(packets: Iterable[Packet], decoder: VideoDecoder) -> Iterator[VideoFrame]:
    """Each with the tags of its own part of the stream."""
    cut_short: list[Packet] = []
    splices, retagged = _SpliceWatch(decoder.stream), _Retagger()
    for packet in packets:
        # A broken last packet is left out: its error would cost the frames still inside the decoder.
        ready, cut_short = (cut_short, [packet]) if packet.is_corrupt else ([*cut_short, packet], [])
        for each in ready:
            if new_tags := splices.new_tags(each):
                yield from retagged(decoder.decode(None))
                decoder.stream.codec_context.flush_buffers()
                retagged.tags = new_tags
            yield from retagged(decoder.decode(each))
    decoder.lost_packets += len(cut_short)
    yield from retagged(decoder.decode(None))


class _SpliceWatch:
    """At each new sequence header, a fresh decoder says what the tags really are."""

    def __init__(self, stream: VideoStream) -> None:
        context = stream.codec_context
        self._codec, self._extradata = context.codec.canonical_name, context.extradata
        self._filter: BitStreamFilterContext | None = None
        if self._codec in _SEQUENCE_HEADERS:
            with suppress(av.FFmpegError):
                self._filter = BitStreamFilterContext(
                    f"filter_units=pass_types={_SEQUENCE_HEADERS[self._codec]}", stream
                )
        self._header = self._key_frame = b""

    def new_tags(self, packet: Packet) -> dict[str, int]:
        """Those of the frames from this packet on, if they differ from the last."""
        if self._filter is None or not packet.is_keyframe:
            return {}
        data, tags = bytes(packet), {}
        with suppress(av.FFmpegError):
            header = b"".join(map(bytes, self._filter.filter(packet_of(data))))
            if self._key_frame and header not in (b"", self._header):
                tags = self._tags_of(data)
                tags = {} if tags == self._tags_of(self._key_frame) else tags
            if header or not self._key_frame:
                self._header, self._key_frame = header, data
        return tags

    def _tags_of(self, key_frame: bytes) -> dict[str, int]:
        decoder: Any = av.CodecContext.create(self._codec, "r")
        decoder.extradata, decoder.options = self._extradata, {"max_pixels": str(MAX_VIDEO_PIXELS)}
        frames = decoder.decode(packet_of(key_frame)) + decoder.decode(None)
        return {name: getattr(frame, name) for frame in frames[:1] for name in TAG_ATTRIBUTES}


class _Retagger:
    def __init__(self) -> None:
        self.tags: dict[str, int] = {}  # Since the last splice.
        self._is_hlg = False

    def __call__(self, frames: list[VideoFrame]) -> list[VideoFrame]:
        for frame in frames:
            for name, code in self.tags.items():
                setattr(frame, name, code)
            # H.264 states HLG apart, with each key frame, and only the thread that decodes that one hears it.
            self._is_hlg = frame.color_trc == _HLG_CODE if frame.key_frame else self._is_hlg
            if self._is_hlg:
                frame.color_trc = _HLG_CODE
        return frames
