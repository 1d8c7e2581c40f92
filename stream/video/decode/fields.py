"""Interlaced HEVC codes each field as a picture of half the height, and FFmpeg leaves them so."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

from av import VideoFrame, VideoStream

from ..filters import Filters
from .captions import captions_of
from .decoder import Timed


def may_have_fields(stream: VideoStream) -> bool:
    return stream.codec_context.codec.canonical_name == "hevc"


def woven(pictures: Iterable[Timed]) -> Iterator[Timed]:
    """Each pair of fields as one interlaced frame. A field that has lost its partner stands for both."""
    waiting: list[Timed] = []
    is_top_first: bool | None = None
    for timed in pictures:
        picture = timed[0]
        is_top = _is_top(picture) if picture.interlaced_frame else None
        if waiting and (is_top in (None, is_top_first) or _shape(picture) != _shape(waiting[0][0])):
            yield _weave([waiting.pop()], is_top_first)
        if is_top is None:
            is_top_first = None
            yield timed
            continue
        is_top_first = is_top if is_top_first is None else is_top_first
        waiting.append(timed)
        if is_top != is_top_first:
            yield _weave(waiting, is_top_first)
            waiting = []
    if waiting:
        yield _weave(waiting, is_top_first)


def _weave(fields: list[Timed], is_top_first: bool | None) -> Timed:
    frames = [field for field, _, _ in fields]
    weave = Filters(frames[0], [("weave", "top" if is_top_first else "bottom")])
    (frame,) = weave(frames[0]) + weave(frames[-1])
    frame.opaque = b"".join(map(captions_of, frames))
    return frame, fields[0][1], sum((duration_s for _, _, duration_s in fields), Fraction(0))


def _is_top(field: VideoFrame) -> bool:
    """PyAV does not show the flag, but a filter can test it."""
    return bool(Filters(field, [("select", "eq(interlace_type,TOPFIRST)")])(field))


def _shape(frame: VideoFrame) -> tuple[int, int, str]:
    return frame.width, frame.height, frame.format.name
