"""Measures a frame's detail, and enlarges it for the exact kernel in strips, so that no whole copy is made."""

from collections.abc import Callable, Sequence

import numpy as np

from ...detail import Cells, Levels
from ...mapping import Table
from ...planes import Planes
from ..vector.processor import LANES
from ..vector.records import starting_with
from .decode import Source, scratch_rows
from .detail import SCRATCH_ROWS, PlaneDetail, detailed_rows, measure_nodes
from .packing import pack_table
from .planes import describe_plane

_STRIP_SAMPLES = 120_000  # They stay in the cache.


def measure_detail(planes: Planes, levels: Levels, gains: Table) -> list[PlaneDetail]:
    """For each plane that is changed."""
    height, width = planes[0].shape
    cells, tables, details = Cells.of(width, height), (pack_table(levels.log_nits), pack_table(gains)), []
    rows, columns = cells.node_shape(width, height)
    for plane in planes[: levels.plane_count]:
        nodes = np.empty((rows, 2, columns), np.float32)
        details.append(
            PlaneDetail(
                nodes, *cells, levels.is_linear, levels.edge_variance, levels.max_change, levels.highest
            )
        )
        measure_nodes(describe_plane(plane), details[-1], *tables, _scratch(width, cells.side_px))
    return details


def in_detailed_strips(
    planes: Planes,
    details: Sequence[PlaneDetail],
    source: Source,
    map_rows: Callable[[Source, int, int], None],
    top: int,
    bottom: int,
) -> None:
    """Calls `map_rows` with sources like this one, of which it may read only the rows that it is told to map."""
    width = planes[0].shape[1]
    row_count = min(_STRIP_SAMPLES // (2 * width * len(details)) * 2 + 2, bottom - top)
    strips = np.empty((len(details), row_count, _in_whole_groups(width)), np.float32)
    rows, originals = (
        _scratch(width, details[0].side_px),
        [describe_plane(plane) for plane in planes[: len(details)]],
    )
    for first in range(top, bottom, row_count):
        last = min(first + row_count, bottom)
        fields: list[int] = []
        for plane, detail, strip in zip(originals, details, map(describe_plane, strips), strict=True):
            out = strip._replace(
                address=strip.address - first * strip.row_bytes, width=width, height=plane.height
            )
            detailed_rows(plane, detail, out, rows, first, last)
            fields += out
        map_rows(starting_with(source, fields), first, last)


def _scratch(width: int, side_px: int) -> np.ndarray:
    return scratch_rows(SCRATCH_ROWS, _in_whole_groups(width + side_px) + LANES)


def _in_whole_groups(count: int) -> int:
    return -(-count // LANES) * LANES
