"""Tone mapping inside someone else's PyAV loop: a frame in, a frame out."""

from dataclasses import replace

from av import VideoFrame
from av.video.reformatter import Interpolation, VideoReformatter

from ...kernels.backend import DeviceBackend
from ...kernels.errors import UsageError
from ...kernels.notices import Kind, Warn
from ..colour.description import Colour
from ..frame import Frame
from ..mapper import FrameMapper, Mapped
from ..options import InputOptions
from ..source import DisplayMatrix, Geometry
from .decode.crop_scale import CropScaler
from .decode.geometry import plan_geometry
from .decode.tags import TAG_ATTRIBUTES, ColourReader, display_matrix
from .device_frames import DeviceCanvases, is_on_device, is_readable_on_device
from .pixels import INTERLEAVED_FORMATS, frame_of, is_readable, planar_format, set_colour_tags

_SCALER = Interpolation.BICUBIC | Interpolation.ACCURATE_RND  # As a conversion scales.
_TURNED = Kind.CHANGED(
    "The frames are turned upright, so do not turn them again. "
    "Pass upright=False to get them as they are stored, or upright=True to silence this."
)


class FrameAdapter:
    def __init__(
        self, options: InputOptions, colour: Colour, bit_depth: int, warn: Warn, upright: bool | None
    ) -> None:
        self._options, self._read_colour = options, ColourReader("the frame", options, warn)
        if bit_depth not in (8, 10, 12, 16):
            raise UsageError(f"A video frame's bit_depth is 8, 10, 12 or 16, not {bit_depth}.")
        self._pixel_format = "yuv420p" if bit_depth == 8 else f"yuv420p{bit_depth}le"
        self._warn, self._upright = warn, upright
        self._matrix: DisplayMatrix | None = None
        self._colour, self._bit_depth = colour, bit_depth
        self._start_tools()

    def _start_tools(self) -> None:
        # Not `frame.reformat`, whose one scaler for each thread would wait in a forked child for the parent's threads.
        self._to_planar, self._to_size = VideoReformatter(), VideoReformatter()
        self._scaler: tuple[Geometry, CropScaler[None]] | None = None
        self._canvases: tuple[tuple[int, int], DeviceCanvases] | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | dict.fromkeys(("_to_planar", "_to_size", "_scaler", "_canvases"))

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._start_tools()

    def __call__(self, mapper: FrameMapper, given: VideoFrame, time_s: float) -> tuple[VideoFrame, Mapped]:
        """The caller's frame is left as it was."""
        colour = self._read_colour(given)
        if not is_on_device(given) and planar_format(given.format.name).startswith("gbr"):
            colour = replace(colour, matrix="rgb")
        # PyAV cannot give a new frame a matrix, so the pixels are turned. A bitstream states it only now and then.
        if self._upright is not False:
            self._matrix = display_matrix(given) or self._matrix
        geometry = plan_geometry(given, self._options, matrix=self._matrix, warn=self._warn)
        is_turned = geometry.transpose or geometry.flip_x or geometry.flip_y
        if is_turned and self._upright is None:
            self._warn(_TURNED)
        if is_on_device(given) and not is_readable_on_device(given):
            raise UsageError(
                "This CUDA frame's format cannot be read where it is. Download it with reformat()."
            )
        if is_turned or any(geometry.margins) or is_on_device(given):
            source = self._cropped_and_turned(given, colour, geometry)
        else:
            source = frame_of(self._scaled(given, geometry.width, geometry.height), colour)
        source = replace(source, time_s=time_s)
        if source.is_on_device:
            result, mapped = self._on_device(mapper, source)
        else:
            result = VideoFrame(geometry.width, geometry.height, self._pixel_format)
            mapped = mapper.map(source, frame_of(result, self._colour))
        set_colour_tags(result, self._colour)
        result.pts, result.duration = given.pts, given.duration
        if given.time_base:
            result.time_base = given.time_base
        return result, mapped

    def _on_device(self, mapper: FrameMapper, source: Frame) -> tuple[VideoFrame, Mapped]:
        size = source.width, source.height
        if not DeviceCanvases.can_hold(size, self._bit_depth):
            raise UsageError("A result on the GPU has an even width and height, and a bit_depth of 8 or 10.")
        if self._canvases is None or self._canvases[0] != size:
            assert isinstance(mapper.backend, DeviceBackend)
            self._canvases = size, DeviceCanvases(size, self._colour, self._bit_depth, mapper.backend)
        mapped = mapper.map(source, self._canvases[1].take())
        return self._canvases[1].wrapped(mapped.frame), mapped

    def _scaled(self, frame: VideoFrame, width: int, height: int) -> VideoFrame:
        planar, is_resized = planar_format(frame.format.name), (width, height) != (frame.width, frame.height)
        if frame.format.name in INTERLEAVED_FORMATS and is_resized:
            frame = self._to_planar.reformat(frame, format=planar)  # To be scaled just as a planar one is.
        if not is_readable(frame) or is_resized:
            frame = self._to_size.reformat(frame, width, height, planar, interpolation=_SCALER)
        return frame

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
