"""Tone mapping inside someone else's PyAV loop: a frame in, a frame out."""

from collections.abc import Callable
from dataclasses import replace

from av import VideoFrame

from ...kernels.errors import UsageError
from ..colour import SDR_VIDEO
from ..mapper import FrameMapper, Mapped
from ..options import InputOptions
from .pixels import INTERLEAVED_FORMATS, frame_of, is_readable, planar_format, set_colour_tags
from .tags import ColourReader


class FrameAdapter:
    def __init__(self, options: InputOptions, bit_depth: int, warn: Callable[[str], None]) -> None:
        self._options, self._read_colour = options, ColourReader("the frame", options, warn)
        if bit_depth not in (8, 10, 12, 16):
            raise UsageError(f"A video frame's bit_depth is 8, 10, 12 or 16, not {bit_depth}.")
        self._pixel_format = "yuv420p" if bit_depth == 8 else f"yuv420p{bit_depth}le"

    def __call__(self, mapper: FrameMapper, given: VideoFrame, time_s: float) -> tuple[VideoFrame, Mapped]:
        """The caller's frame is left as it was."""
        colour = self._read_colour(given)
        width, height = self._options.output_size(given.width, given.height)
        planar = planar_format(given.format.name)
        source = given
        if given.format.name in INTERLEAVED_FORMATS and (width, height) != (given.width, given.height):
            source = given.reformat(format=planar)  # So that it is scaled just as a planar frame is.
        if not is_readable(source) or (width, height) != (given.width, given.height):
            source = source.reformat(width, height, planar, interpolation="BICUBIC")
        if planar.startswith("gbr"):
            colour = replace(colour, matrix="rgb")
        result = VideoFrame(width, height, self._pixel_format)
        mapped = mapper.map(frame_of(source, colour, time_s), frame_of(result, SDR_VIDEO))
        set_colour_tags(result, SDR_VIDEO)
        result.pts, result.duration = given.pts, given.duration
        if given.time_base:
            result.time_base = given.time_base
        return result, mapped
