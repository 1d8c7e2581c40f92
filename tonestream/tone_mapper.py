"""The Python interface for arrays and frames. Keyword options are the command line's flags, with underscores."""

from __future__ import annotations

import io
import math
import numbers
import os
import pickle
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self, overload

import numpy as np

from .kernels.choice import open_backend
from .kernels.errors import UsageError
from .keywords import Warnings, for_gpu, naming_keywords, options_of, refuse_hdr, warning_report
from .stream.arrays import ArrayFormat, checked_layout, is_on_gpu, map_array
from .stream.colour.description import Colour
from .stream.colour.display import display_for, video_colour
from .stream.framing import cannot_find_bars
from .stream.mapper import FrameMapper, Mapped
from .stream.options import DECLARED, Options
from .stream.report import Report

if TYPE_CHECKING:
    from av import VideoFrame

    from .kernels.backend import Backend
    from .stream.video.single_frames import FrameAdapter

# What mappers held when this process was forked. Freeing it would wait for threads that only the parent has.
_INHERITED: list[object] = []


def tonemap(
    rgb: Any,
    operator: str = "auto",
    *,
    settings: Mapping[str, object] | None = None,
    layout: str = "hwc",
    **options: Any,
) -> Any:
    """Tone-map linear BT.709 light on any scale to sRGB codes of the same shape, on the same device.

    The array is (height, width) or (height, width, 3 or 4), or with layout="chw" has its channels first; alpha is
    passed through. The result is uint8, or with `bit_depth` 16 or 32, uint16 or float32. `transfer` and `primaries`
    describe other input. With `to="hdr10"` or `"hlg"` the codes are BT.2020 in that standard's curve, and uint16.
    """
    with naming_keywords():
        chosen = _frame_options(operator, settings, options)
        chosen = for_gpu(chosen) if is_on_gpu(rgb) else chosen
        with _mapper_for(chosen, warning_report(), still=True) as mapper:
            return _map_array(mapper, chosen, rgb, layout, 0.0)[0]


class ToneMapper:
    """Tone-maps the frames of one stream in order, adapting over time.

    A PyAV frame gives a new, upright BT.709 4:2:0 frame with the same timestamp, on the same device.
    With `to`, it is BT.2020 at 10 bits. An array gives what `tonemap` does. A pickled copy, or the mapper
    in a forked child, goes on from where it was.

    A program that deals with rotation itself passes `upright=False`, and gets the pixels as they are stored.
    With neither True nor False, turning a frame gives a warning.
    """

    def __init__(
        self,
        operator: str = "auto",
        *,
        settings: Mapping[str, object] | None = None,
        upright: bool | None = None,
        layout: str = "hwc",
        **options: Any,
    ) -> None:
        if upright not in (None, True, False):
            raise UsageError(f"upright must be True or False, not {upright!r}.")
        self._upright, self._layout, self.report = upright, checked_layout(layout), warning_report()
        self._adapter: FrameAdapter | None = None
        self._frames, self._process = 0, os.getpid()
        with naming_keywords():
            self._open(_frame_options(operator, settings, options))

    def _open(self, options: Options) -> None:
        self._options, self._mapper = options, _mapper_for(options, self.report)
        self.report.backend = self._mapper.backend.name

    @overload
    def __call__(self, frame: VideoFrame, time_s: float | None = None) -> VideoFrame: ...

    @overload
    def __call__(self, frame: np.ndarray, time_s: float | None = None) -> np.ndarray: ...

    @overload
    def __call__(self, frame: object, time_s: float | None = None) -> Any: ...

    def __call__(self, frame: Any, time_s: float | None = None) -> Any:
        """Without a time here or on the frame, frames are `1 / fps` apart."""
        time_s = getattr(frame, "time", None) if time_s is None else time_s
        if time_s is None:
            time_s = self._frames / float(self._options.input.fps or 24)
        # NaN would spread through the temporal state to the kernels, which index tables by it.
        if not isinstance(time_s, numbers.Real | float) or not math.isfinite(time_s):
            raise UsageError(f"time_s must be a finite number of seconds, not {time_s!r}.")
        with naming_keywords():
            self._leave_parent()
            frame, mapped = self._map(frame, float(time_s))
        self._frames += 1
        self.report.count(mapped.result)
        return frame

    def _map(self, frame: Any, time_s: float) -> tuple[Any, Mapped]:
        is_video = hasattr(frame, "planes")
        is_on_device = frame.format.name == "cuda" if is_video else is_on_gpu(frame)
        if is_on_device and self._mapper.backend.name != "cuda":
            before = self._mapper
            self._open(for_gpu(self._options))
            before.close()
        if not is_video:
            return _map_array(self._mapper, self._options, frame, self._layout, time_s)
        from .stream.video.single_frames import FrameAdapter

        colour = video_colour(display_for(self._options.look, self._options.output))
        bit_depth = self._options.output.bit_depth or (8 if colour.is_sdr else 10)
        self._adapter = self._adapter or FrameAdapter(
            self._options.input, colour, bit_depth, self.report.warn, self._upright
        )
        return self._adapter(self._mapper, frame, time_s)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._leave_parent()
        self._mapper.close()

    def __getstate__(self) -> tuple[Options, bytes]:
        """Everything but the back end, whose threads and device belong to this process."""
        file, own = io.BytesIO(), {id(part): name for name, part in _parts(self._mapper.backend).items()}

        class Pickler(pickle.Pickler):
            def persistent_id(self, value: object) -> str | None:
                return own.get(id(value))

        Pickler(file).dump(vars(self))
        return self._options, file.getvalue()

    def __setstate__(self, state: tuple[Options, bytes]) -> None:
        running = state[0].running
        own = _parts(open_backend(running.backend, running.threads))

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, name: str) -> object:
                return own[name]

        vars(self).update(Unpickler(io.BytesIO(state[1])).load(), _process=os.getpid())
        self.report.observer = Warnings()

    def _leave_parent(self) -> None:
        if self._process != os.getpid():
            _INHERITED.append(vars(self).copy())
            self.__setstate__(self.__getstate__())


def _mapper_for(options: Options, report: Report, still: bool = False) -> FrameMapper:
    display = display_for(options.look, options.output)
    return FrameMapper(options.look, options.running, report, still=still, display=display)


def _parts(backend: Backend) -> dict[str, object]:
    return {"backend": backend, "kernels": backend.kernels}


def _frame_options(operator: str, settings: Mapping[str, object] | None, given: dict[str, Any]) -> Options:
    options = options_of(operator, settings, given)
    for name, value in given.items():
        if not DECLARED[name].for_frames and value is not None:
            raise UsageError(f"The option {name!r} is for files. Leave it out, or use tonestream.convert.")
    if options.input.crop == "auto":
        raise cannot_find_bars()
    refuse_hdr(options)
    return options


def _map_array(
    mapper: FrameMapper, options: Options, given: object, layout: str, time_s: float
) -> tuple[Any, Mapped]:
    for name in ("size", "fit", "crop"):
        if getattr(options.input, name):
            raise UsageError(f"An array keeps its shape. Leave out {name}, and scale or cut the array first.")
    form = ArrayFormat(layout, options, is_on_gpu(given))
    return map_array(mapper, given, form, Colour().overridden(options.input), time_s)
