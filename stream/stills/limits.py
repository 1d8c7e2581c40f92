"""What a header may claim before any memory is spent on it."""

from ..frame import MAX_PIXELS, MAX_SIDE_PX
from .still import Refusal, damaged

MAX_HEADER_BYTES = 1 << 20
# Up to 8K a picture may come from a file of any size, as an empty render does.
_ALWAYS_PLAUSIBLE_PIXELS = 36_000_000
# Deflate shrinks by 1,032 at most, so even a flat 8-bit grey picture stays below this.
_MAX_PIXELS_PER_BYTE = 4_000


def check_size(width: int, height: int, file_bytes: int | None = None) -> None:
    """Refuse an empty picture, a vast one, and a large one that so small a file cannot hold."""
    if width < 1 or height < 1:
        raise damaged(f"its size is {width}×{height}")
    pixels = width * height
    if pixels > MAX_PIXELS or max(width, height) > MAX_SIDE_PX:
        raise Refusal(
            f"the picture is too large: it claims {width}×{height} pixels, and the limit is "
            f"{MAX_PIXELS // 10**6} megapixels and {MAX_SIDE_PX:,} a side. Scale it down first."
        )
    if file_bytes is not None and pixels > max(_ALWAYS_PLAUSIBLE_PIXELS, _MAX_PIXELS_PER_BYTE * file_bytes):
        raise too_small_for(width, height, file_bytes)


def too_small_for(width: int, height: int, file_bytes: int) -> Refusal:
    return damaged(f"{width}×{height} pixels is too large a claim for {file_bytes:,} bytes")
