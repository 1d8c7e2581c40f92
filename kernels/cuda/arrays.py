"""Other libraries' arrays on the GPU, by DLPack, as planes for the back end."""

import sys
from typing import Any

from ..errors import UsageError
from ..planes import DevicePlanes, Layout
from .device import DeviceArray


def from_any_library(cupy: Any, given: Any) -> DeviceArray:
    """A view of it, on CuPy's current stream."""
    try:
        array = cupy.from_dlpack(given)
    except (BufferError, RuntimeError, TypeError, ValueError) as error:
        raise UsageError(f"This array cannot be shared ({error}). Detach it, or make it float32.") from error
    require_current(cupy, array.device.id)
    return array


def require_current(cupy: Any, device_id: int) -> None:
    """A kernel that read another GPU's memory would fault, and spoil the context for the whole process."""
    if device_id != (current := cupy.cuda.Device().id):
        raise UsageError(
            f"The picture is on GPU {device_id}, but GPU {current} is the current one. Make its own current."
        )


def in_library_of(given: Any, array: DeviceArray) -> Any:
    """As the same kind of array as was given, if its library takes DLPack, and otherwise as CuPy's."""
    library = sys.modules.get(type(given).__module__.partition(".")[0])
    return getattr(library, "from_dlpack", lambda same: same)(array)


def planes_of(cupy: Any, channels: DeviceArray) -> DevicePlanes:
    """The first three of a contiguous (channels, height, width) array, once all work queued on it has ended."""
    cupy.cuda.get_current_stream().synchronize()
    (_, height, width), sample_bytes = channels.shape, channels.dtype.itemsize
    addresses = tuple(channels[index].data.ptr for index in range(3))
    return DevicePlanes(Layout(width, height, sample_bytes), addresses, (width * sample_bytes,) * 3, channels)
