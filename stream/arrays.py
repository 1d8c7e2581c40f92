"""Callers' arrays as frames, and mapped frames as arrays, on the host or on a GPU."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np

from ..kernels.cpu.interleave import interleaved
from ..kernels.errors import UsageError
from ..kernels.planes import DevicePlanes
from .colour.description import Colour
from .colour.display import display_for, picture_colour
from .frame import Frame, sample_type
from .mapper import FrameMapper, Mapped
from .options import Options

Array = Any  # NumPy's or CuPy's.

_LAYOUTS = {"hwc": "(height, width, 3)", "chw": "(3, height, width)"}
_DLPACK_GPUS = (2, 13)  # CUDA's own memory, and its managed memory.


def is_on_gpu(given: object) -> bool:
    return getattr(given, "__dlpack_device__", lambda: (0,))()[0] in _DLPACK_GPUS


class ArrayFormat:
    """How results are handed over, as R'G'B' codes."""

    def __init__(self, layout: str, options: Options, on_gpu: bool = False) -> None:
        self.layout, self.on_gpu = checked_layout(layout), on_gpu
        self.colour = picture_colour(display_for(options.look, options.output))
        self.bit_depth = options.output.bit_depth or (8 if self.colour.is_sdr else 16)
        if self.bit_depth not in (8, 16, 32):
            raise UsageError(f"An array's bit_depth is 8, 16 or 32, not {self.bit_depth}.")
        self.library: Any = np
        if on_gpu:
            from ..kernels.cuda.device import import_cupy

            self.library = import_cupy()

    def frame_over(self, channels: Array, colour: Colour, time_s: float = 0.0) -> Frame:
        """A view of a contiguous (3, height, width) array."""
        if not self.on_gpu:
            return Frame((channels[0], channels[1], channels[2]), colour, 8 * channels.itemsize, time_s)
        from ..kernels.cuda.arrays import planes_of

        return Frame(planes_of(self.library, channels), colour, 8 * channels.dtype.itemsize, time_s)

    def canvas(self, width: int, height: int) -> Frame:
        return self.frame_over(
            self.library.empty((3, height, width), sample_type(self.bit_depth)), self.colour
        )

    def canvas_in_any_thread(self) -> Callable[[int, int], Frame]:
        """A GPU's memory is taken on this thread's stream, whose queued work may still read what was freed."""
        stream = self.library.cuda.get_current_stream() if self.on_gpu else nullcontext()

        def canvas(width: int, height: int) -> Frame:
            with stream:
                return self.canvas(width, height)

        return canvas

    def channels_of(self, canvas: Frame) -> Array:
        """(3, height, width), once it is filled. The mapper may have put one on the host in its place."""
        if isinstance(canvas.storage, DevicePlanes):
            return canvas.storage.owner
        whole = canvas.planes[0].base
        return self.library.asarray(
            whole if whole is not None and whole.ndim == 3 else np.stack(canvas.planes)
        )

    def array_of(self, canvas: Frame) -> Array:
        if self.layout == "hwc" and not self.on_gpu:
            return interleaved(canvas.planes)
        return self.laid_out(self.channels_of(canvas))

    def laid_out(self, channels: Array) -> Array:
        return self.library.ascontiguousarray(
            self.library.moveaxis(channels, 0, 2) if self.layout == "hwc" else channels
        )


def checked_layout(layout: str) -> str:
    if not isinstance(layout, str) or layout not in _LAYOUTS:
        raise UsageError(f'layout is "hwc" or "chw", not {layout!r}.')
    return layout


def map_array(
    mapper: FrameMapper, given: object, form: ArrayFormat, colour: Colour, time_s: float
) -> tuple[Array, Mapped]:
    """The result has the shape of what was given, with its alpha, and lies on the same device."""
    if not form.on_gpu:
        return _mapped(mapper, _on_host(given), form, colour, time_s)
    from ..kernels.cuda.arrays import from_any_library, in_library_of

    result, mapped = _mapped(mapper, from_any_library(form.library, given), form, colour, time_s)
    return in_library_of(given, result), mapped


def _on_host(given: Any) -> np.ndarray:
    try:
        is_dlpack_alone = hasattr(given, "__dlpack__") and not hasattr(given, "__array__")
        array = np.from_dlpack(given) if is_dlpack_alone else np.asarray(given)
    except ValueError as error:
        raise UsageError(
            "Expected numbers of shape (height, width, 3), not rows of unequal length."
        ) from error
    except (BufferError, RuntimeError, TypeError) as error:
        raise UsageError(f"This array cannot be read ({error}).") from error
    # Or 16-bit codes would not be known for what they are.
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))


def _mapped(
    mapper: FrameMapper, array: Array, form: ArrayFormat, colour: Colour, time_s: float
) -> tuple[Array, Mapped]:
    dimensions = len(array.shape)
    channels = array[None] if dimensions == 2 else array
    if dimensions == 3 and form.layout == "hwc":
        channels = form.library.moveaxis(array, 2, 0)
    if (
        dimensions not in (2, 3)
        or channels.shape[0] not in (1, 3, 4)
        or not array.size
        or array.dtype.kind not in "fiu"
    ):
        raise UsageError(
            f"Expected numbers of shape {_LAYOUTS[form.layout]}, not {array.dtype} {array.shape}."
        )
    (count, height, width), library = channels.shape, form.library
    with np.errstate(over="ignore"):
        dtype = array.dtype if array.dtype in (np.uint8, np.uint16) else np.float32
        rgb = library.ascontiguousarray(library.broadcast_to(channels[:3], (3, height, width)), dtype)
    mapped = mapper.map(form.frame_over(rgb, colour, time_s), form.canvas(width, height))
    if count == 3:
        return form.array_of(mapped.frame), mapped
    result = form.channels_of(mapped.frame)
    if count == 4:
        rgba = library.empty((4, height, width), result.dtype)
        rgba[:3], rgba[3] = result, _alpha(channels[3], result.dtype, library)
        return form.laid_out(rgba), mapped
    return library.ascontiguousarray(result[1]) if dimensions == 2 else form.laid_out(result[1:2]), mapped


def _alpha(given: Array, dtype: np.dtype, library: Any) -> Array:
    share = given if given.dtype.kind == "f" else given * np.float32(1 / np.iinfo(given.dtype).max)
    share = library.nan_to_num(library.ascontiguousarray(share, np.float32)).clip(0, 1)
    return share if dtype.kind == "f" else share * np.iinfo(dtype).max + 0.5
