"""PyAV's frames in a GPU's memory, as planes that the CUDA back end can use without copying."""

from typing import NamedTuple

import av
from av import VideoFrame
from av.video.frame import CudaContext

from ...kernels.backend import DeviceBackend
from ...kernels.cuda.context import enter_context
from ...kernels.planes import DevicePlanes, Transform
from ..colour.description import Colour
from ..frame import Frame
from .pixels import INTERLEAVED_FORMATS, layout_of

# NVDEC's deeper 4:4:4 goes by names that differ between versions of FFmpeg, so it is downloaded.
_READABLE = (*INTERLEAVED_FORMATS, "yuv444p")
_RESULT_FORMATS = {8: "nv12", 10: "p010le"}


class SharedContext(NamedTuple):
    device: str | None
    options: dict[str, object]


def shared_contexts() -> list[SharedContext]:
    """The ways in which FFmpeg can work in CuPy's context, best first.

    It refuses the primary context once a host program, such as PyTorch, has started that with other flags.
    """
    device = str(enter_context())
    return [
        SharedContext(device, {"primary_ctx": "1"}),
        SharedContext(device, {"primary_ctx": "0", "current_ctx": "1"}),
    ]


class DeviceCanvases:
    """Results on the GPU, as NV12 or P010, that become PyAV frames where they are."""

    def __init__(self, size: tuple[int, int], colour: Colour, bit_depth: int, backend: DeviceBackend) -> None:
        self.pixel_format, self._colour, self._bit_depth = _RESULT_FORMATS[bit_depth], colour, bit_depth
        self._layout, self._backend = layout_of(self.pixel_format, *size), backend
        self._contexts = [
            CudaContext(int(device or 0), "current_ctx" not in options, "current_ctx" in options)
            for device, options in shared_contexts()
        ]

    @staticmethod
    def can_hold(size: tuple[int, int], bit_depth: int) -> bool:
        return bit_depth in _RESULT_FORMATS and not (size[0] | size[1]) % 2

    def take(self) -> Frame:
        planes = self._backend.device_planes(self._layout)
        return Frame(planes, self._colour, self._bit_depth, padding_bits=self._layout.padding_bits)

    def wrapped(self, canvas: Frame) -> VideoFrame:
        assert isinstance(canvas.storage, DevicePlanes)
        while True:
            try:
                # FFmpeg takes the context of the thread that wraps the first frame, which is the encoder's.
                with self._backend.in_use():
                    return VideoFrame.from_dlpack(
                        canvas.storage.owner, self.pixel_format, cuda_context=self._contexts[0]
                    )
            except av.FFmpegError:
                if len(self._contexts) == 1:
                    raise
                del self._contexts[0]


def is_on_device(picture: VideoFrame) -> bool:
    return picture.format.name == "cuda"


def downloaded(picture: VideoFrame) -> VideoFrame:
    return picture.reformat(format=picture.sw_format.name) if picture.sw_format else picture


def is_readable_on_device(picture: VideoFrame) -> bool:
    return (stored := picture.sw_format) is not None and stored.name in _READABLE


def device_frame_of(picture: VideoFrame, colour: Colour, transform: Transform) -> Frame:
    """By address, since DLPack fails on a decoder's planes in PyAV 19. The planes keep the frame alive."""
    stored, size = picture.sw_format, (picture.width, picture.height)
    assert stored
    layout = layout_of(stored.name, *size)
    addresses, pitches = zip(*((plane.buffer_ptr, plane.line_size) for plane in picture.planes), strict=True)
    sample_bits = 8 * layout.sample_bytes
    is_turned = transform.transpose or transform.flip_x or transform.flip_y
    changes = is_turned or not transform.crop[:2] == transform.scaled_size == transform.padded_size == size
    if changes:
        middle = 1 << sample_bits - 1
        transform = transform._replace(black_codes=(0 if colour.full_range else middle // 8, middle, middle))
    planes = DevicePlanes(layout, addresses, pitches, picture, transform if changes else None)
    return Frame(planes, colour, sample_bits - layout.padding_bits, padding_bits=layout.padding_bits)
