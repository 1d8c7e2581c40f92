"""PyAV frames as planes that the kernels can use, without copying."""

import re
from functools import cache, lru_cache

import numpy as np
from av import VideoFormat, VideoFrame

from ...kernels.planes import Layout
from ..colour.description import Colour
from ..frame import Frame

_PLANAR = re.compile(r"(yuv[aj]?4(20|22|44)p|gbra?p)((9|10|12|14|16|f32|f16)le)?")
# What hardware decoders and many cameras give: luma, then Cb and Cr in pairs, with codes in the high bits.
INTERLEAVED_FORMATS = ("nv12", "nv16", "p010le", "p012le", "p016le", "p210le", "p212le", "p216le")
_DEPTHS = (8, 10, 12, 16)
# ITU-T H.273 code points for what we write.
_TRANSFER_TAGS, _PRIMARIES_TAGS = {"bt709": 1, "srgb": 13, "pq": 16, "hlg": 18}, {"bt709": 1, "bt2020": 9}
_MATRIX_TAGS = {"rgb": 0, "bt709": 1, "bt601": 6, "bt2020": 9}


def is_readable(picture: VideoFrame) -> bool:
    """Whether `frame_of` takes it as it is."""
    name = picture.format.name
    return name == planar_format(name) or (name in INTERLEAVED_FORMATS and picture.width > 1)


@cache
def planar_format(name: str, subsampled: bool = True) -> str:
    """The nearest planar format that the kernels read: itself, if it is one."""
    if _PLANAR.fullmatch(name) and (subsampled or "42" not in name):
        return name
    source = VideoFormat(name, 16, 16)
    bits = max(component.bits for component in source.components)
    if re.search(r"f(16|32)[lb]e$", name):
        return "gbrpf32le"
    depth = next((depth for depth in _DEPTHS if depth >= bits), 16)
    suffix = f"{depth}le" if depth > 8 else ""
    if source.is_rgb or source.has_palette or name.startswith(("xyz", "gray", "ya", "mono", "bayer")):
        return f"gbrp{suffix}"
    chroma = (source.chroma_width(16), source.chroma_height(16)) if subsampled else None
    layout = "420" if chroma == (8, 8) else "422" if chroma == (8, 16) else "444"
    return f"yuv{'j' * name.startswith('yuvj')}{layout}p{suffix}"


def frame_of(picture: VideoFrame, colour: Colour, time_s: float = 0.0) -> Frame:
    """A view of a frame that `is_readable`; the arrays keep it alive."""
    name, bit_depth = picture.format.name, picture.format.components[0].bits
    is_half = name.endswith("f16le")
    dtype = np.dtype("f2" if is_half else "f4" if bit_depth == 32 else "u2" if bit_depth > 8 else "u1")
    planes = []
    is_interleaved = name in INTERLEAVED_FORMATS
    for index, plane in enumerate(picture.planes[:3]):
        if plane.line_size < 0:
            raise ValueError("a flipped frame must be copied first")
        sharing = 2 if is_interleaved and index else 1
        shape, strides = (plane.height, plane.width * sharing), (plane.line_size, dtype.itemsize)
        samples = np.ndarray(shape, dtype, plane, strides=strides)  # type: ignore[arg-type]
        planes += [samples[:, first::sharing] for first in range(sharing)]
    if is_half:
        planes, bit_depth = [plane.astype(np.float32) for plane in planes], 32
    first, second, third = (planes[2], *planes[:2]) if name.startswith("gbr") else planes
    padding_bits = 8 * dtype.itemsize - bit_depth if is_interleaved else 0
    return Frame((first, second, third), colour, bit_depth, time_s, padding_bits)


@lru_cache(maxsize=16)
def layout_of(pixel_format: str, width: int, height: int) -> Layout:
    described = VideoFormat(pixel_format, 16, 16)
    bits, is_interleaved = described.components[0].bits, pixel_format in INTERLEAVED_FORMATS
    shifts = (int(described.chroma_width(16) < 16), int(described.chroma_height(16) < 16))
    return Layout(width, height, -(-bits // 8), shifts, is_interleaved, -bits % 8 * is_interleaved)


def wrapped(frame: Frame, pixel_format: str) -> VideoFrame:
    """The same memory as a PyAV frame, which keeps it alive. Subsampled planes must have an even size."""
    planes = frame.planes
    return VideoFrame.from_dlpack(
        (*planes[1:], planes[0]) if pixel_format.startswith("gbr") else planes, pixel_format
    )


def copied(frame: Frame, pixel_format: str, size: tuple[int, int]) -> VideoFrame:
    """A PyAV frame with memory of its own. Where it is the larger, the last row and column are repeated."""
    picture = VideoFrame(*size, pixel_format)
    for whole, given in zip(frame_of(picture, frame.colour).planes, frame.planes, strict=True):
        rows, columns = given.shape
        whole[:rows, :columns], whole[:rows, columns:] = given, given[:, -1:]
        whole[rows:] = whole[rows - 1]
    return picture


def set_colour_tags(holder: object, colour: Colour) -> None:
    """On a frame, or on an encoder before it opens."""
    tags = {
        "color_trc": _TRANSFER_TAGS[colour.transfer],
        "color_primaries": _PRIMARIES_TAGS[colour.primaries.name],
        "colorspace": _MATRIX_TAGS[colour.matrix],
        "color_range": 2 if colour.full_range else 1,
    }
    for name, code in tags.items():
        setattr(holder, name, code)
