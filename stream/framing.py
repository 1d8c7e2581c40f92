"""The part of a picture that is kept, and the size that it is given. Video and stills share these rules.

The crop comes first. It counts the upright picture's pixels, as FFmpeg's filter does.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..kernels.errors import UsageError
from ..kernels.notices import Kind, Warn
from .frame import Frame
from .options import InputOptions
from .source import Margins

_STRETCH_TOLERANCE = 0.02
_SUBTITLE_CLEARANCE = 0.03  # Of the picture, between its edge and a subtitle that had to move.
# Levels are shares of the signal's range.
_BAR_MAX_LEVEL, _BAR_NOISE, _BAR_MAX_SPECK = 0.04, 0.008, 0.12
_RINGING_LINES, _RINGING_SHARE, _DIRT_SHARE = 8, 0.2, 0.03
_MIN_LIT_SHARE = 0.4  # Of the line that a bar ends at; less is a bright thing in the dark.
_MIN_SIDE_SHARE, _MAX_LONE_SHARE = 0.6, 0.04
_SAMPLES_A_LINE = 480


class Box(NamedTuple):
    width: int
    height: int
    x: int = 0
    y: int = 0

    @classmethod
    def within(cls, margins: Margins, width: int, height: int) -> "Box":
        """What these shares of a picture's left, right, top and bottom leave."""
        left, right, top, bottom = (
            int(share * side) for share, side in zip(margins, (width, width, height, height), strict=True)
        )
        return cls(width - left - right, height - top - bottom, left, top)

    @classmethod
    def around(cls, boxes: Iterable["Box"]) -> "Box":
        lefts, tops, rights, bottoms = zip(
            *((x, y, x + width, y + height) for width, height, x, y in boxes), strict=True
        )
        return cls(max(rights) - min(lefts), max(bottoms) - min(tops), min(lefts), min(tops))

    def cut(self, plane: np.ndarray) -> np.ndarray:
        return plane[self.y : self.y + self.height, self.x : self.x + self.width]


def crop_box(options: InputOptions, width: int, height: int) -> Box:
    """What `--crop` keeps of a picture. The caller has put the result of `box_within_bars` in place of `auto`."""
    if options.crop is None:
        return Box(width, height)
    if isinstance(options.crop, str):
        raise cannot_find_bars()
    kept_width, kept_height, *corner = options.crop
    x, y = corner or ((width - kept_width) // 2, (height - kept_height) // 2)
    if min(x, y) < 0 or x + kept_width > width or y + kept_height > height:
        raise UsageError(
            f"--crop {':'.join(map(str, options.crop))} reaches outside the picture, "
            f"which is {width}×{height} when upright."
        )
    return Box(kept_width, kept_height, x, y)


def shift_inside(box: Box, canvas: Box, growth: float = 1.0) -> tuple[int, int]:
    """How far right and down a subtitle must move to lie on a canvas, which has grown by this factor."""

    def shift(start: int, length: int, side: int) -> int:
        wanted = round((start + length / 2) * growth - length / 2)
        room = max(side - length, 0)
        clearance = 0 if 0 <= wanted <= room else min(round(_SUBTITLE_CLEARANCE * side), room // 2)
        return min(max(wanted, clearance), room - clearance) - start

    return shift(box.x, box.width, canvas.width), shift(box.y, box.height, canvas.height)


def cannot_find_bars() -> UsageError:
    return UsageError("--crop auto needs a file that can be read ahead. Give --crop W:H:X:Y.")


def framed_size(options: InputOptions, width: int, height: int, warn: Warn) -> tuple[int, int]:
    """The size asked for, given the size at which the cropped picture is shown."""
    if options.fit:
        scale = min(max(options.fit) / max(width, height), min(options.fit) / min(width, height))
        if scale >= 1:
            return width, height
        limit_x, limit_y = (limit // 2 * 2 for limit in sorted(options.fit, reverse=width >= height))
        return min(_even(width * scale), limit_x, width), min(_even(height * scale), limit_y, height)
    wanted_width, wanted_height = options.size or (width, height)
    if not (wanted_width and wanted_height):
        return (
            wanted_width or _even(width * wanted_height / height),
            wanted_height or _even(height * wanted_width / width),
        )
    # Rounding either side to an even number is no stretch.
    error_px = abs(wanted_width * height - wanted_height * width) / max(width, height)
    if error_px > max(_STRETCH_TOLERANCE * min(wanted_width, wanted_height), 1):
        message = "--size {size} stretches this {width}×{height} picture. --fit {size} keeps its shape."
        warn(Kind.ADVICE(message, size=f"{wanted_width}x{wanted_height}", width=width, height=height))
    return wanted_width, wanted_height


def _even(side_px: float) -> int:
    return max(round(side_px / 2) * 2, 2)


def box_within_bars(frames: Iterable[Frame]) -> Box | None:
    """The least box that holds the picture of all these frames, or None if they have no black bars.

    So dark frames cannot narrow it. Frames of another size than the first are passed over.
    """
    size, rows, columns = None, [], []
    for frame in frames:
        size = size or frame.size
        if size == frame.size:
            rows.append(_line_levels(frame, across=True))
            columns.append(_line_levels(frame, across=False))
    if size is None:
        return None
    row_levels, column_levels = _above_black(rows), _above_black(columns)
    (top, bottom), (left, right) = _bars(row_levels, column_levels), _bars(column_levels, row_levels)
    box = Box(size[0] - left - right, size[1] - top - bottom, left, top)
    shares = box.width / size[0], box.height / size[1]
    is_picture = max(shares) >= _MIN_SIDE_SHARE and min(shares) >= _MIN_SIDE_SHARE / 4  # And no title card.
    return box if is_picture and box[:2] != size else None


def _line_levels(frame: Frame, across: bool) -> np.ndarray:
    """For each row or column: its mean, its highest level, and the share of it that is brighter than a bar."""
    brightness = frame.planes if frame.colour.matrix == "rgb" else frame.planes[:1]
    planes = [plane if across else plane.T for plane in brightness]
    step = max(planes[0].shape[1] // _SAMPLES_A_LINE, 1)
    levels = np.max([plane[:, ::step] for plane in planes], axis=0).astype(np.float32)
    if planes[0].dtype.kind != "f":
        levels /= (1 << frame.bit_depth + frame.padding_bits) - 1
    if not frame.colour.full_range:
        levels = (levels - 16 / 255) * (255 / 219)
    levels = np.clip(np.nan_to_num(levels), 0, 1e30)
    if frame.colour.transfer == "linear":  # Scene light has no scale of its own, and its shadows are tiny.
        lit = levels[levels > 0]
        levels = np.minimum(levels / (4 * np.median(lit) if lit.size else 1), 1) ** 0.25
    means = levels.mean(axis=1)
    black = min(means.min(), _BAR_MAX_LEVEL)
    return np.stack([means, levels.max(axis=1), (levels > black + _BAR_NOISE).mean(axis=1)])


def _above_black(frames: list[np.ndarray]) -> np.ndarray:
    """Each line at its brightest. Some masters have bars a little above black; those are flat, and never darker."""
    levels = np.max(frames, axis=0)
    means, peaks, _ = levels
    darkest = np.argmin(means)
    is_flat = peaks[darkest] - min(frame[0, darkest] for frame in frames) <= 2 * _BAR_NOISE
    black = min(means[darkest], _BAR_MAX_LEVEL) if is_flat else 0
    # Compression leaves more dirt in a bar beside a bright picture than beside a dark one.
    levels[0] = np.max([frame[0] - _DIRT_SHARE * frame[0].max() for frame in frames], axis=0)
    levels[:2] -= black
    return np.asarray(levels)


def _dark_lines(levels: np.ndarray) -> int:
    """How many lines at the start are as black as a bar; 0 if all are."""
    means, peaks, _ = levels
    return int(np.argmax((means > _BAR_NOISE) | (peaks > _BAR_MAX_SPECK)))


def _bars(levels: np.ndarray, crossing: np.ndarray) -> tuple[int, int]:
    """The thickness of the bars at both ends. They are even, so that subsampled chroma is cut cleanly."""
    lit_share = 1 - (_dark_lines(crossing) + _dark_lines(crossing[:, ::-1])) / crossing.shape[1]
    found = [_bar(each, lit_share) for each in (levels, levels[:, ::-1])]
    # Darkness with no straight edge is picture, but for as much as mirrors a bar on the other side.
    straight = max(lines * is_straight for lines, is_straight in found)
    first, last = (lines if is_straight else min(lines, straight) for lines, is_straight in found)
    if not (first and last) and first + last > _MAX_LONE_SHARE * levels.shape[1]:
        return 0, 0  # Bars come in pairs. This is a black wall, or a test card's stripe.
    first += first % 2
    return first, last + (levels.shape[1] - first - last) % 2 * bool(last)


def _bar(levels: np.ndarray, lit_share: float) -> tuple[int, bool]:
    """The dark lines at the start, and whether they end at a straight edge."""
    lines = _dark_lines(levels)
    if not lines:
        return 0, False
    means = levels[0, lines : lines + _RINGING_LINES + 1]
    lines += int(np.argmax(means >= _RINGING_SHARE * means.max()))  # Compression spills into a bar.
    return lines, bool(levels[2, lines : lines + 2].max() >= _MIN_LIT_SHARE * lit_share)
