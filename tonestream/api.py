"""The Python interface. Keyword options are the command line's flags, with underscores."""

from __future__ import annotations

import math
import numbers
import os
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self, overload

import numpy as np

from .kernels.errors import UsageError
from .kernels.notices import Notice
from .keywords import naming_keywords, with_keywords
from .stream.colour.description import SRGB, Colour
from .stream.colour.display import display_for
from .stream.frame import Frame
from .stream.framing import cannot_find_bars
from .stream.mapper import FrameMapper, Mapped
from .stream.operator_choice import checked
from .stream.options import DECLARED, Options
from .stream.output import PathLike
from .stream.report import Observer, Report

if TYPE_CHECKING:
    from av import VideoFrame

    from .stream.video.single_frames import FrameAdapter


def _options(operator: str, settings: Mapping[str, object] | None, given: dict[str, Any]) -> Options:
    """None leaves an option at its default."""
    named = {"operator": operator, "settings": settings, **given}
    return checked(
        Options().having(
            **{name: value for name, value in named.items() if value is not None or name not in DECLARED}
        )
    )


def _frame_options(operator: str, settings: Mapping[str, object] | None, given: dict[str, Any]) -> Options:
    options = _options(operator, settings, given)
    for name, value in given.items():
        if not DECLARED[name].for_frames and value is not None:
            raise UsageError(f"The option {name!r} is for files. Leave it out, or use tonestream.convert.")
    if options.input.crop == "auto":
        raise cannot_find_bars()
    if display_for(options.look).is_hdr:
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
    names = _file_name("source", source), _file_name("target", target)
    with naming_keywords(*names):
        return run(*names, _options(operator, settings, options), observer)


def probe(source: PathLike, **options: Any) -> dict[str, Any]:
    """What a file is, and what `convert` would do with these options: the facts that `probe --json` prints."""
    from .stream.jobs.probe import probe as run

    name = _file_name("source", source)
    with naming_keywords(name):
        return run(name, _options(options.pop("operator", "auto"), options.pop("settings", None), options))


def tonemap(
    rgb: np.ndarray, operator: str = "auto", *, settings: Mapping[str, object] | None = None, **options: Any
) -> np.ndarray:
    """Tone-map linear BT.709 light on any scale to sRGB codes of the same shape.

    The array is (height, width) or (height, width, 3 or 4); alpha is passed through. The result is uint8,
    or with `bit_depth` 16 or 32, uint16 or float32. `transfer` and `primaries` describe other input.
    """
    with naming_keywords():
        chosen = _frame_options(operator, settings, options)
        with FrameMapper(chosen.look, chosen.running, Report(observer=_Warnings()), still=True) as mapper:
            return _map_array(mapper, chosen, rgb, 0.0)[0]


class ToneMapper:
    """Tone-maps the frames of one stream in order, adapting over time.

    A PyAV frame gives a new, upright BT.709 4:2:0 frame with the same timestamp.
    An array gives what `tonemap` does.

    A program that deals with rotation itself passes `upright=False`, and gets the pixels as they are stored.
    With neither True nor False, turning a frame gives a warning.
    """

    def __init__(
        self,
        operator: str = "auto",
        *,
        settings: Mapping[str, object] | None = None,
        upright: bool | None = None,
        **options: Any,
    ) -> None:
        if upright not in (None, True, False):
            raise UsageError(f"upright must be True or False, not {upright!r}.")
        self._upright = upright
        self.report = Report(observer=_Warnings())
        with naming_keywords():
            self._options = _frame_options(operator, settings, options)
            self._mapper = FrameMapper(self._options.look, self._options.running, self.report)
        self.report.backend = self._mapper.backend.name
        self._adapter: FrameAdapter | None = None
        self._frames = 0

    @overload
    def __call__(self, frame: VideoFrame, time_s: float | None = None) -> VideoFrame: ...

    @overload
    def __call__(self, frame: np.ndarray, time_s: float | None = None) -> np.ndarray: ...

    def __call__(self, frame: Any, time_s: float | None = None) -> Any:
        """Without a time here or on the frame, frames are `1 / fps` apart."""
        time_s = getattr(frame, "time", None) if time_s is None else time_s
        if time_s is None:
            time_s = self._frames / float(self._options.input.fps or 24)
        # NaN would spread through the temporal state to the kernels, which index tables by it.
        if not isinstance(time_s, numbers.Real | float) or not math.isfinite(time_s):
            raise UsageError(f"time_s must be a finite number of seconds, not {time_s!r}.")
        with naming_keywords():
            frame, mapped = self._map(frame, float(time_s))
        self._frames += 1
        self.report.count(mapped.result)
        return frame

    def _map(self, frame: Any, time_s: float) -> tuple[Any, Mapped]:
        if not hasattr(frame, "planes"):
            return _map_array(self._mapper, self._options, frame, time_s)
        from .stream.video.single_frames import FrameAdapter

        bit_depth = self._options.output.bit_depth or 8
        self._adapter = self._adapter or FrameAdapter(
            self._options.input, bit_depth, self.report.warn, self._upright
        )
        return self._adapter(self._mapper, frame, time_s)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._mapper.close()


class _Warnings(Observer):
    def warn(self, message: str) -> None:
        warnings.warn(
            with_keywords(message) if isinstance(message, Notice) else message, RuntimeWarning, stacklevel=2
        )


def _map_array(
    mapper: FrameMapper, options: Options, given: np.ndarray, time_s: float
) -> tuple[np.ndarray, Mapped]:
    for name in ("size", "fit", "crop"):
        if getattr(options.input, name):
            raise UsageError(f"An array keeps its shape. Leave out {name}, and scale or cut the array first.")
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
    bit_depth = options.output.bit_depth or 8
    if bit_depth not in (8, 16, 32):
        raise UsageError(f"An array's bit_depth is 8, 16 or 32, not {bit_depth}.")
    rgb = np.broadcast_to(channels[..., :3], (*channels.shape[:2], 3))
    mapped = mapper(Frame.from_rgb(rgb, Colour().overridden(options.input), time_s), SRGB, bit_depth)
    result = mapped.frame.to_rgb()
    if channels.shape[2] == 1:
        return np.ascontiguousarray(result[..., 1]).reshape(array.shape), mapped
    if channels.shape[2] == 3:
        return result, mapped
    from .stream.stills.alpha import as_codes, as_fraction

    alpha = np.clip(np.nan_to_num(as_fraction(channels[..., 3])), 0, 1)
    return np.dstack((result, alpha if bit_depth == 32 else as_codes(alpha, result.dtype))), mapped
