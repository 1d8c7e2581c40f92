"""The shape that a video's frames are given, and the way there from each frame's own."""

import math
from fractions import Fraction

from av import VideoFrame

from ....kernels.errors import UsageError
from ....kernels.notices import Warn
from ....kernels.planes import Transform
from ...colour.description import Colour
from ...framing import Box, crop_box, framed_size
from ...options import InputOptions
from ...source import DisplayMatrix, Geometry, Margins
from ..demux.opening import MAX_VIDEO_PIXELS

_SAME_SHAPE = 0.02  # A smaller difference is rounding.


def plan_geometry(
    first: VideoFrame,
    options: InputOptions,
    crop_px: tuple[int, ...] = (0, 0, 0, 0),
    pixel_aspect: Fraction = Fraction(1),
    matrix: DisplayMatrix | None = None,
    *,
    keeps_matrix: bool = False,
    keeps_aspect: bool = False,
    warn: Warn = lambda _message: None,
) -> Geometry:
    """Rotation and pixel shape are applied to the pixels unless the output can state them."""
    width, height = first.width - sum(crop_px[:2]), first.height - sum(crop_px[2:])
    if min(width, height) < 1:
        width, height, crop_px = first.width, first.height, (0, 0, 0, 0)
    turned, flip_x, flip_y = turns_of(matrix)

    def turn(width: int, height: int) -> tuple[int, int]:
        return (height, width) if turned else (width, height)

    margins = _margins(options, *turn(width, height), turned, flip_x, flip_y)
    width, height, _, _ = Box.within(margins, width, height)
    source_shape = width / height
    if not Fraction(1, 8) <= pixel_aspect <= 8:
        pixel_aspect = Fraction(1)
    square = turn(width if pixel_aspect == 1 else max(round(width * pixel_aspect / 2) * 2, 2), height)
    shown = framed_size(options, *square, warn)
    if keeps_aspect and shown == square and not options.size:
        shown = turn(width, height)
    else:
        pixel_aspect = Fraction(1)
    if math.prod(shown) > MAX_VIDEO_PIXELS:
        raise UsageError(
            f"{shown[0]}x{shown[1]} is above the limit of {MAX_VIDEO_PIXELS // 10**6} megapixels."
        )
    if keeps_matrix:
        return Geometry(
            *turn(*shown), crop_px, False, False, False, pixel_aspect, matrix, source_shape, margins
        )
    pixel_aspect = 1 / pixel_aspect if turned else pixel_aspect
    return Geometry(*shown, crop_px, turned, flip_x, flip_y, pixel_aspect, None, source_shape, margins)


def turns_of(matrix: DisplayMatrix | None) -> tuple[bool, bool, bool]:
    """Whether a frame is shown transposed, and then flipped in x and in y."""
    a, b, _, c, d, *_ = matrix or (1, 0, 0, 0, 1)
    return (True, c < 0, b < 0) if abs(b) + abs(c) > abs(a) + abs(d) else (False, a < 0, d < 0)


def _margins(
    options: InputOptions, width: int, height: int, turned: bool, flip_x: bool, flip_y: bool
) -> Margins:
    """Round the crop of an upright picture of this size, on the sides that they have in the stored frame."""
    box = crop_box(options, width, height)
    across = (Fraction(box.x, width), Fraction(width - box.x - box.width, width))[:: -1 if flip_x else 1]
    down = (Fraction(box.y, height), Fraction(height - box.y - box.height, height))[:: -1 if flip_y else 1]
    return down + across if turned else across + down


def transform_for(
    geometry: Geometry, size: tuple[int, int], is_first_size: bool, colour: Colour
) -> Transform:
    """A frame of another shape than the first gets bars, and not the container's crop."""
    left, right, top, bottom = geometry.crop_px if is_first_size else (0, 0, 0, 0)
    width, height, x, y = Box.within(geometry.margins, size[0] - left - right, size[1] - top - bottom)
    fitted = whole = (
        (geometry.height, geometry.width) if geometry.transpose else (geometry.width, geometry.height)
    )
    if abs((stretch := width / height / geometry.source_shape) - 1) > _SAME_SHAPE:
        fitted = _even_share(whole[0], min(stretch, 1)), _even_share(whole[1], min(1 / stretch, 1))
    turns = geometry.transpose, geometry.flip_x, geometry.flip_y
    return Transform(
        (width, height, left + x, top + y), fitted, whole, (0, 0, 0), colour.chroma_siting, *turns
    )


def _even_share(side: int, share: float) -> int:
    return min(max(int(side * share) // 2 * 2, 2), side)


def turned_siting(transform: Transform) -> tuple[float, float]:
    x, y = transform.chroma_siting[:: -1 if transform.transpose else 1]
    return 1 - x if transform.flip_x else x, 1 - y if transform.flip_y else y
