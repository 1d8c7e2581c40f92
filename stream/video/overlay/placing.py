"""Where a drawing goes on the output: scaled with the picture, inside its crop, and turned as its pixels are stored."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from PIL import Image

from ...framing import Box, shift_inside
from ...source import Geometry
from ..decode.geometry import turns_of
from .cues import Drawing, Size

_ANAMORPHIC = {(width, height) for width in (704, 720) for height in (480, 576)} | {(1440, 1080)}
_NARROWEST_FILM = 1.3  # A picture that is narrower than this is not a canvas with its sides cut off.
_BLOCK_GAP = 0.05  # Of the canvas's height. Lines that are closer than this move as one.
_MAX_SHARE = 0.96  # Of the picture, for a block that had to shrink.


class View:
    """The output as it is shown upright, in its own pixels."""

    def __init__(self, geometry: Geometry) -> None:
        applied = geometry.transpose, geometry.flip_x, geometry.flip_y
        is_turned, flip_x, flip_y = turns_of(geometry.matrix) if geometry.matrix else applied
        self._turns = (is_turned, flip_x, flip_y) if geometry.matrix else (False, False, False)
        order = -1 if self._turns[0] else 1
        self._size = np.array((geometry.width, geometry.height)[::order])
        self._pixel_aspect = float(geometry.pixel_aspect) ** order
        across, down = np.array(geometry.margins, float).reshape(2, 2)[:: -1 if is_turned else 1]
        margins = np.array((across[:: -1 if flip_x else 1], down[:: -1 if flip_y else 1]))
        # The picture as it would be without its crop.
        self._whole_size = self._size / (1 - margins.sum(axis=1))
        self._whole_corner = -margins[:, 0] * self._whole_size

    def canvas(self, fills_crop: bool, most_px: int) -> Size:
        """The picture's size in square pixels, with its crop or without."""
        size = (self._size if fills_crop else self._whole_size) * (self._pixel_aspect, 1)
        width, height = np.maximum(np.rint(size * min(most_px / size.max(), 1)), 1).astype(int).tolist()
        return width, height

    def place(self, drawing: Drawing, fills_crop: bool) -> Iterator[tuple[np.ndarray, int, int]]:
        """RGBA blocks with their x and y in the stored frame. None reaches outside it, or overlaps another."""
        blocks = _blocks(drawing)
        while True:
            places = [self._place(block, drawing, fills_crop) for block in blocks]
            meeting = (at for at, (a, b) in enumerate(pairwise(places)) if a.y + a.height > b.y)
            if (at := next(meeting, None)) is None:
                break
            blocks[at : at + 2] = [Box.around(blocks[at : at + 2])]
        for (width, height, x, y), place in zip(blocks, places, strict=True):
            # A sharper filter would ring, and leave bright specks round a black edge.
            part = drawing.image.crop((x, y, x + width, y + height))
            yield self._as_stored(np.asarray(part.resize(place[:2], Image.Resampling.BILINEAR)), place)

    def _place(self, block: Box, drawing: Drawing, fills_crop: bool) -> Box:
        area, corner = (self._size, 0) if fills_crop else (self._whole_size, self._whole_corner)
        canvas = np.array(drawing.canvas)
        scales = self._scales(drawing.canvas, area)
        middle = np.add(block[2:], (drawing.x, drawing.y)) + np.divide(block[:2], 2)
        middle = corner + area / 2 + (middle - canvas / 2) * np.maximum(scales, area / canvas)
        size = scales * block[:2]
        if (excess := (np.rint(size) / self._size).max()) > 1:
            size *= _MAX_SHARE / excess
        size = np.maximum(np.rint(size), 1)
        box = Box(*np.rint((*size, *(middle - size / 2))).astype(int).tolist())
        right, down = shift_inside(box, Box(*self._size.tolist()))
        return box._replace(x=box.x + right, y=box.y + down)

    def _scales(self, canvas: Size, area: np.ndarray) -> np.ndarray:
        """Letters keep their shape. A rip whose bars were cut off earlier has a canvas that still includes them."""
        shape, own_shape = area[0] * self._pixel_aspect / area[1], canvas[0] / canvas[1]
        if canvas in _ANAMORPHIC and abs(shape / own_shape - 1) > 0.01:
            own_shape = min(max(shape, 4 / 3), 16 / 9)
        height_share = 1 if _NARROWEST_FILM <= shape <= own_shape else shape / own_shape
        return np.asarray(area / canvas * (own_shape / shape * height_share, height_share))

    def _as_stored(self, rgba: np.ndarray, place: Box) -> tuple[np.ndarray, int, int]:
        (is_turned, flip_x, flip_y), (width, height, x, y) = self._turns, place
        if flip_x:
            rgba, x = rgba[:, ::-1], int(self._size[0]) - x - width
        if flip_y:
            rgba, y = rgba[::-1], int(self._size[1]) - y - height
        return (rgba.swapaxes(0, 1), y, x) if is_turned else (rgba, x, y)


def _blocks(drawing: Drawing) -> list[Box]:
    """Round what can be seen of its image, from the top down."""
    alpha = np.asarray(drawing.image.getchannel("A"))
    rows, blocks = np.flatnonzero(alpha.max(axis=1)), []
    gaps = np.flatnonzero(np.diff(rows) > max(_BLOCK_GAP * drawing.canvas[1], 1)) + 1
    for band in np.split(rows, gaps) if rows.size else ():
        top, bottom = int(band[0]), int(band[-1]) + 1
        columns = np.flatnonzero(alpha[top:bottom].max(axis=0)).tolist()
        blocks.append(Box(columns[-1] + 1 - columns[0], bottom - top, columns[0], top))
    return blocks
