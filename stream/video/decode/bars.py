"""Finding a video's black bars, from frames all through it."""

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache
from itertools import chain, pairwise

import av
from av import Packet, VideoFrame
from av.container import InputContainer

from ...framing import Box, box_within_bars
from ...options import InputOptions
from ..demux.opening import file_version, open_video
from ..demux.packets import PacketReader
from ..pyav import exact
from .decoder import VideoDecoder

_SAMPLES, _MIN_STEP_S = 360, Fraction(1, 10)
_MAX_GAP_SHARE = Fraction(1, 20)  # Of the length. Key frames that are further apart could miss a scene.


def find_picture(path: str, options: InputOptions, threads: int | None) -> Box | None:
    """In the whole file, whatever part is converted, so that a trial is cut as the job will be."""
    return _find(path, file_version(path), options.video_track, options.range, threads)


@lru_cache(maxsize=8)  # A job opens its source several times.
def _find(
    path: str, _version: object, video_track: int | None, code_range: str | None, threads: int | None
) -> Box | None:
    options = InputOptions(video_track=video_track, range=code_range)
    with open_video(path) as container, open_video(path) as sought:
        decoder = VideoDecoder(path, container, options, threads, lambda _message: None)
        length_s = Fraction(container.duration or 0, av.time_base)
        step_s = max(length_s / _SAMPLES, _MIN_STEP_S)
        keys = [] if decoder.is_raw else _key_frames(sought, decoder.stream.index, step_s, length_s)
        frames = _decoded_alone(decoder, keys) if keys else _decoded_through(container, decoder, step_s)
        if (first := next(frames, None)) is None:
            return None
        timed = ((frame, Fraction(0), step_s) for frame in chain([first], frames))
        upright = decoder.plan_geometry(first, keeps_aspect=True)
        return box_within_bars(picture.frame for picture in decoder.pictures(timed, upright))


def _key_frames(container: InputContainer, index: int, step_s: Fraction, length_s: Fraction) -> list[Packet]:
    """The one before each step, or none if they are too few."""
    stream, first_s = container.streams[index], Fraction(container.start_time or 0, av.time_base)
    keys: dict[Fraction, Packet] = {}
    for step in range(int(length_s / step_s) + 1):
        with suppress(av.FFmpegError, IndexError):  # PyAV's, for a stream that appears midway.
            container.seek(int((first_s + step * step_s) / exact(stream.time_base)), stream=stream)
            key = next((packet for packet in container.demux(stream) if packet.is_keyframe), None)
            if key is not None and key.pts is not None:
                keys[key.pts * key.time_base - first_s] = key
    gaps_s = [late - early for early, late in pairwise(sorted([Fraction(0), *keys, length_s]))]
    return list(keys.values()) if max(gaps_s) <= _MAX_GAP_SHARE * length_s else []


def _decoded_alone(decoder: VideoDecoder, keys: list[Packet]) -> Iterator[VideoFrame]:
    for key in keys:
        yield from _undamaged([*decoder.decode(key), *decoder.decode(None)])
        decoder.stream.codec_context.flush_buffers()


def _decoded_through(
    container: InputContainer, decoder: VideoDecoder, step_s: Fraction
) -> Iterator[VideoFrame]:
    stride, count, due = max(round(step_s * decoder.rate), 1), 0, 0
    packets = PacketReader(container, decoder.stream, lambda _message: None, False).starting_at(None)
    video = (packet for packet in packets if packet.stream_index == decoder.stream.index)
    for packet in chain(video, [None]):
        for frame in _undamaged(decoder.decode(packet)):
            if count == due:  # Where the length is not known, samples thin out as it proves long.
                due += max(stride, count // _SAMPLES)
                yield frame
            count += 1


def _undamaged(frames: list[VideoFrame]) -> list[VideoFrame]:
    """What hides damage is grey, even in a bar."""
    return [frame for frame in frames if not frame.is_corrupt]
