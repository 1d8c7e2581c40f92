"""JPEG for a browser, straight from the planes that the mapper fills."""

from fractions import Fraction

import av
from av import VideoFrame
from av.video.codeccontext import VideoCodecContext

from ..colour.description import BT709, Colour
from ..frame import Frame
from ..video.pixels import frame_of

# How every browser reads a JPEG that has no profile (JFIF).
JPEG_COLOUR = Colour("srgb", BT709, "bt601", full_range=True, chroma_siting=(0.5, 0.5))
_QUANTISER = 2  # About libjpeg's quality 90.
_FULL_RANGE = 2


def jpeg_canvas(width: int, height: int) -> tuple[Frame, VideoFrame]:
    """Planes to map into, and the same memory in the form that `JpegEncoder` takes."""
    canvas = VideoFrame(width, height, "yuv420p")
    canvas.color_range = _FULL_RANGE
    return frame_of(canvas, JPEG_COLOUR), canvas


class JpegEncoder:
    def __init__(self) -> None:
        self._context: VideoCodecContext | None = None
        self._count = 0

    def __call__(self, canvas: VideoFrame) -> bytes:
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
