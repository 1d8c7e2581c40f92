"""Tone mapping inside someone else's PyAV loop: a frame in, a frame out."""

from collections.abc import Callable
from dataclasses import replace

from av import VideoFrame

from ...kernels.errors import UsageError
from ...kernels.notices import Kind
from ..colour.description import SDR_VIDEO, Colour
from ..frame import Frame
from ..mapper import FrameMapper, Mapped
from ..options import InputOptions
from ..source import DisplayMatrix, Geometry
from .decode.crop_scale import CropScaler
from .decode.geometry import plan_geometry
from .decode.tags import TAG_ATTRIBUTES, ColourReader, display_matrix
from .pixels import INTERLEAVED_FORMATS, frame_of, is_readable, planar_format, set_colour_tags

_TURNED = Kind.CHANGED(
    "The frames are turned upright, so do not turn them again. "
    "Pass upright=False to get them as they are stored, or upright=True to silence this."
)


class FrameAdapter:
    def __init__(
        self, options: InputOptions, bit_depth: int, warn: Callable[[str], None], upright: bool | None
    ) -> None:
        self._options, self._read_colour = options, ColourReader("the frame", options, warn)
        if bit_depth not in (8, 10, 12, 16):
            raise UsageError(f"A video frame's bit_depth is 8, 10, 12 or 16, not {bit_depth}.")
        self._pixel_format = "yuv420p" if bit_depth == 8 else f"yuv420p{bit_depth}le"
        self._warn, self._upright = warn, upright
        self._matrix: DisplayMatrix | None = None
        self._scaler: tuple[Geometry, CropScaler[None]] | None = None

    def __call__(self, mapper: FrameMapper, given: VideoFrame, time_s: float) -> tuple[VideoFrame, Mapped]:
        """The caller's frame is left as it was."""
        colour = self._read_colour(given)
        if planar_format(given.format.name).startswith("gbr"):
            colour = replace(colour, matrix="rgb")
        # PyAV cannot give a new frame a matrix, so the pixels are turned. A bitstream states it only now and then.
        if self._upright is not False:
            self._matrix = display_matrix(given) or self._matrix
        geometry = plan_geometry(given, self._options, matrix=self._matrix, warn=self._warn)
        is_turned = geometry.transpose or geometry.flip_x or geometry.flip_y
        if is_turned and self._upright is None:
            self._warn(_TURNED)
        if is_turned or any(geometry.margins):
            source = self._cropped_and_turned(given, colour, geometry)
        else:
            source = frame_of(_scaled(given, geometry.width, geometry.height), colour)
        result = VideoFrame(geometry.width, geometry.height, self._pixel_format)
        mapped = mapper.map(replace(source, time_s=time_s), frame_of(result, SDR_VIDEO))
        set_colour_tags(result, SDR_VIDEO)
        result.pts, result.duration = given.pts, given.duration
        if given.time_base:
            result.time_base = given.time_base
        return result, mapped

    def _cropped_and_turned(self, given: VideoFrame, colour: Colour, geometry: Geometry) -> Frame:
        if self._scaler is None or self._scaler[0] != geometry:
            self._scaler = geometry, CropScaler(geometry, self._warn, deinterlaces=False)
        overwritten = {name: getattr(given, name) for name in (*TAG_ATTRIBUTES, "pts")}
        try:
            ((frame, _),) = self._scaler[1].push(given, colour, None)
        finally:
            for name, value in overwritten.items():
                setattr(given, name, value)
        return frame


def _scaled(frame: VideoFrame, width: int, height: int) -> VideoFrame:
    planar, is_resized = planar_format(frame.format.name), (width, height) != (frame.width, frame.height)
    if frame.format.name in INTERLEAVED_FORMATS and is_resized:
        frame = frame.reformat(format=planar)  # So that it is scaled just as a planar frame is.
    if not is_readable(frame) or is_resized:
        frame = frame.reformat(width, height, planar, interpolation="BICUBIC")
    return frame
