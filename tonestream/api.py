"""The Python interface. Keyword options are the command line's flags, with underscores."""

from __future__ import annotations

import dataclasses
import math
import numbers
import os
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self, overload

import numpy as np

from .kernels.errors import UsageError
from .stream.colour import SRGB, Colour
from .stream.frame import Frame
from .stream.mapper import FrameMapper, with_overrides
from .stream.options import Options
from .stream.output import PathLike
from .stream.report import Observer, Report

if TYPE_CHECKING:
    from av import VideoFrame

    from .stream.video.single_frames import FrameAdapter

_OPTION_NAMES = [field.name for field in dataclasses.fields(Options) if field.init]
# Those that mean something where no file is read or written.
_FRAME_OPTION_NAMES = (
    *("exposure", "saturation", "temporal", "size", "fps", "bit_depth"),
    *("transfer", "primaries", "matrix", "range", "backend", "threads"),
)


def _options(operator: str, settings: Mapping[str, object] | None, given: dict[str, Any]) -> Options:
    """None leaves an option at its default."""
    unknown = [name for name in given if name not in _OPTION_NAMES]
    if unknown:
        raise UsageError(f"Unknown option {unknown[0]!r}. An operator's parameters go in settings={{...}}.")
    stated = {name: value for name, value in given.items() if value is not None}
    return Options(operator, {} if settings is None else settings, **stated)


def _frame_options(operator: str, settings: Mapping[str, object] | None, given: dict[str, Any]) -> Options:
    options = _options(operator, settings, given)
    for name, value in given.items():
        if name not in _FRAME_OPTION_NAMES and value is not None:
            raise UsageError(f"The option {name!r} is for files. Leave it out, or use tonestream.convert.")
    if options.hdr_peak_nits:
        raise UsageError(
            f"{operator} makes HDR, but arrays and frames come back as SDR. Use tonestream.convert."
        )
    return options


def _file_name(role: str, given: object) -> str:
    name = os.fspath(given) if isinstance(given, os.PathLike) else given
    if not isinstance(name, str) or "\0" in name:
        raise UsageError(f"The {role} must be a file name, as a str or a Path, not {name!r:.80}.")
    return name


def convert(
    source: PathLike,
    target: PathLike,
    operator: str = "auto",
    *,
    settings: Mapping[str, object] | None = None,
    observer: Observer | None = None,
    **options: Any,
) -> Report:
    """Tone-map a video, an image sequence or a picture to a file, and return the report."""
    from .stream.jobs.convert import convert as run

    if observer is not None and not isinstance(observer, Observer):
        raise UsageError(
            f"observer must be an instance of a subclass of tonestream.Observer, not {observer!r}."
        )
    chosen = _options(operator, settings, options)
    return run(_file_name("source", source), _file_name("target", target), chosen, observer)


def tonemap(
    rgb: np.ndarray, operator: str = "auto", *, settings: Mapping[str, object] | None = None, **options: Any
) -> np.ndarray:
    """Tone-map linear BT.709 light on any scale to sRGB codes of the same shape.

    The array is (height, width) or (height, width, 3 or 4); alpha is passed through. The result is uint8,
    or with `bit_depth` 16 or 32, uint16 or float32. `transfer` and `primaries` describe other input.
    """
    chosen = _frame_options(operator, settings, options)
    with FrameMapper(chosen, Report(observer=_Warnings()), still=True) as mapper:
        return _map_array(mapper, rgb, 0.0)


class ToneMapper:
    """Tone-maps the frames of one stream in order, adapting over time.

    A PyAV frame gives a new BT.709 4:2:0 frame with the same timestamp. An array gives what `tonemap` does.
    """

    def __init__(
        self, operator: str = "auto", *, settings: Mapping[str, object] | None = None, **options: Any
    ) -> None:
        self._mapper = FrameMapper(_frame_options(operator, settings, options), Report(observer=_Warnings()))
        self._adapter: FrameAdapter | None = None

    @property
    def report(self) -> Report:
        return self._mapper.report

    @overload
    def __call__(self, frame: VideoFrame, time_s: float | None = None) -> VideoFrame: ...

    @overload
    def __call__(self, frame: np.ndarray, time_s: float | None = None) -> np.ndarray: ...

    def __call__(self, frame: Any, time_s: float | None = None) -> Any:
        """Without a time here or on the frame, frames are `1 / fps` apart."""
        time_s = getattr(frame, "time", None) if time_s is None else time_s
        if time_s is None:
            time_s = self.report.frames / float(self._mapper.options.fps or 24)
        # NaN would spread through the temporal state to the kernels, which index tables by it.
        if not isinstance(time_s, numbers.Real | float) or not math.isfinite(time_s):
            raise UsageError(f"time_s must be a finite number of seconds, not {time_s!r}.")
        time_s = float(time_s)
        if not hasattr(frame, "planes"):
            return _map_array(self._mapper, frame, time_s)
        from .stream.video.single_frames import FrameAdapter

        self._adapter = self._adapter or FrameAdapter(self._mapper)
        return self._adapter(frame, time_s)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._mapper.close()


class _Warnings(Observer):
    def warn(self, message: str) -> None:
        warnings.warn(message, RuntimeWarning, stacklevel=2)


def _map_array(mapper: FrameMapper, given: np.ndarray, time_s: float) -> np.ndarray:
    options = mapper.options
    if options.size:
        raise UsageError("An array keeps its shape. Leave out size, and scale the array first.")
    try:
        array = np.asarray(given)
    except ValueError as error:
        raise UsageError(
            "Expected numbers of shape (height, width, 3), not rows of unequal length."
        ) from error
    if not array.dtype.isnative:  # Or 16-bit codes would not be known for what they are.
        array = array.astype(array.dtype.newbyteorder("="))
    channels = array[..., None] if array.ndim == 2 else array
    if (
        channels.ndim != 3
        or channels.shape[2] not in (1, 3, 4)
        or not array.size
        or array.dtype.kind not in "fiu"
    ):
        raise UsageError(f"Expected numbers of shape (height, width, 3), not {array.dtype} {array.shape}.")
    bit_depth = options.bit_depth or 8
    if bit_depth not in (8, 16, 32):
        raise UsageError(f"An array's bit_depth is 8, 16 or 32, not {bit_depth}.")
    rgb = np.broadcast_to(channels[..., :3], (*channels.shape[:2], 3))
    result = mapper(Frame.from_rgb(rgb, with_overrides(Colour(), options), time_s), SRGB, bit_depth).to_rgb()
    if channels.shape[2] == 1:
        return np.ascontiguousarray(result[..., 1]).reshape(array.shape)
    if channels.shape[2] == 3:
        return result
    from .stream.stills.alpha import as_codes, as_fraction

    alpha = np.clip(np.nan_to_num(as_fraction(channels[..., 3])), 0, 1)
    return np.dstack((result, alpha if bit_depth == 32 else as_codes(alpha, result.dtype)))
