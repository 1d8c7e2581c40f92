"""Gives back some of the detail that a curve flattens, by enlarging it in the source's planes ahead of the mapping.

It is a guided filter (He, Sun and Tang 2010) on the plane of luma, or on each of R, G and B. A sample's level is its
code, or the log2 of linear light. The picture is cut into square cells, and a node lies at each corner. From the mean
and variance of the levels in the four cells round it, a node has

    gain = rendering.detail(log2 nits of the mean) · max(1 − variance / EDGE_STOPS², 0)

so a strong edge gets none, and has no halo. With both terms interpolated bilinearly between nodes, a level moves by

    gain · level − gain · mean,   up to MAX_CHANGE_STOPS either way.

Black lies below every mean, so it is never lifted.
"""

from typing import NamedTuple

from .mapping import Table

EDGE_STOPS = 0.8
MAX_CHANGE_STOPS = 0.058  # Under three 8-bit codes on the display, which bounds the halo of a weak edge.
_CELLS_ALONG = 64
_CELL_UNIT_PX = 4  # The pixels of a GPU's thread then lie in one cell.


class Cells(NamedTuple):
    """They grow with the picture, so that it looks the same at every size."""

    side_px: int
    row_step: int  # Only every so many rows are measured. It divides the side.

    @classmethod
    def of(cls, width: int, height: int) -> "Cells":
        side_px = _CELL_UNIT_PX * max(round(max(width, height) / (_CELLS_ALONG * _CELL_UNIT_PX)), 1)
        return cls(side_px, 4 if side_px >= 32 else 2 if side_px >= 12 else 1)

    def node_shape(self, width: int, height: int) -> tuple[int, int]:
        return -(-height // self.side_px) + 1, -(-width // self.side_px) + 1


class Levels(NamedTuple):
    """What the levels of one kind of source mean."""

    plane_count: int  # How many planes are changed, from the first.
    is_linear: bool
    log_nits: Table  # Of grey, at each level.
    per_stop: float  # Near reference white. From there up, every HDR signal is close to a logarithm.
    highest: float  # Stray values count as this.

    @property
    def edge_variance(self) -> float:
        return (EDGE_STOPS * self.per_stop) ** 2

    @property
    def max_change(self) -> float:
        return MAX_CHANGE_STOPS * self.per_stop
