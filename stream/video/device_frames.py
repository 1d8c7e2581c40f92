"""PyAV's frames in a GPU's memory, as planes that the CUDA back end can use without copying."""

from av import VideoFrame

from ...kernels.planes import DevicePlanes, Transform
from ..colour.description import Colour
from ..frame import Frame
from .pixels import INTERLEAVED_FORMATS, layout_of

# NVDEC's deeper 4:4:4 goes by names that differ between versions of FFmpeg, so it is downloaded.
_READABLE = (*INTERLEAVED_FORMATS, "yuv444p")


def is_on_device(picture: VideoFrame) -> bool:
    return picture.format.name == "cuda"


def downloaded(picture: VideoFrame) -> VideoFrame:
    return picture.reformat(format=picture.sw_format.name) if picture.sw_format else picture


def stays_on_device(picture: VideoFrame) -> bool:
    """Fields are woven and deinterlaced by FFmpeg, on the host."""
    return bool(picture.sw_format and picture.sw_format.name in _READABLE and not picture.interlaced_frame)


def device_frame_of(picture: VideoFrame, colour: Colour, transform: Transform) -> Frame:
    """By address, since DLPack fails on a decoder's planes in PyAV 19. The planes keep the frame alive."""
    assert picture.sw_format
    size, bit_depth = (picture.width, picture.height), picture.sw_format.components[0].bits
    layout = layout_of(picture.sw_format.name, *size)
    addresses, pitches = zip(*((plane.buffer_ptr, plane.line_size) for plane in picture.planes), strict=True)
    middle = 1 << 8 * layout.sample_bytes - 1
    black = 0 if colour.full_range else middle // 8
    transform = transform._replace(black_codes=(black, middle, middle))
    is_turned = transform.transpose or transform.flip_x or transform.flip_y
    changes = is_turned or not transform.crop[:2] == transform.scaled_size == transform.padded_size == size
    planes = DevicePlanes(layout, addresses, pitches, picture, transform if changes else None)
    return Frame(planes, colour, bit_depth, padding_bits=layout.padding_bits)
