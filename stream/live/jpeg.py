"""JPEG for a browser, straight from the planes that the mapper fills."""

from fractions import Fraction
from functools import lru_cache

import av
from av.video.codeccontext import VideoCodecContext

from ..colour.description import BT709, Colour
from ..frame import Frame
from ..pool import FramePool
from ..video.pixels import copied, layout_of, wrapped

# How every browser reads a JPEG that has no profile (JFIF).
JPEG_COLOUR = Colour("srgb", BT709, "bt601", full_range=True, chroma_siting=(0.5, 0.5))
_QUANTISER = 2  # About libjpeg's quality 90.
_FULL_RANGE = 2


def jpeg_canvas(width: int, height: int) -> Frame:
    return Frame(_pool(width, height).take(), JPEG_COLOUR, 8)


@lru_cache(maxsize=2)
def _pool(width: int, height: int) -> FramePool:
    return FramePool(layout_of("yuv420p", width, height))


class JpegEncoder:
    def __init__(self) -> None:
        self._context: VideoCodecContext | None = None
        self._count = 0

    def __call__(self, frame: Frame) -> bytes:
        size = frame.width, frame.height
        canvas = copied(frame, "yuv420p", size) if (size[0] | size[1]) % 2 else wrapped(frame, "yuv420p")
        canvas.color_range = _FULL_RANGE
        context = self._context
        if context is None or (context.width, context.height) != (canvas.width, canvas.height):
            context = self._context = av.CodecContext.create("mjpeg", "w")
            context.width, context.height, context.pix_fmt = canvas.width, canvas.height, "yuv420p"
            context.color_range, context.time_base = _FULL_RANGE, Fraction(1, 25)
            context.qmin = context.qmax = _QUANTISER
            context.thread_count = 1
            context.options = {"huffman": "default"}  # Fitted tables save 4% of the bytes for 30% more time.
        canvas.pts, self._count = self._count, self._count + 1
        return b"".join(bytes(packet) for packet in context.encode(canvas))
