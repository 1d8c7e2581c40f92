"""The CPU back end: packs arguments for the numba kernels and spreads them over threads."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import pairwise

import numpy as np

from ..backend import Kernel
from ..mapping import Lattice, Rendering, Table
from ..signal import PIECE_COLUMNS, Decoding, Encoding, Planes
from .decode import Source
from .encode import Target
from .frame import apply_rows, linear_light_rows, log_luminance_rows
from .lanes import LANES
from .pieces import NO_PIECES, PIECES_PER_SIGNAL, light_pieces, root_pieces
from .planes import Plane, describe_plane
from .tone import Lookup, Nodes, Tone

# Less work than this is not worth waking a thread for.
_MIN_BAND_PIXELS = 300_000
_DITHER_COLUMNS = np.arange(LANES) % 8


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class CpuBackend:
    """Threads are our own, not numba's: its pool aborts when two pipelines enter it at once."""

    name = "cpu"

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or usable_cores()
        self._pool = ThreadPoolExecutor(max(self.threads - 1, 1), "tonestream-kernel")

    def load(self, planes: Planes, decoding: Decoding) -> CpuFrame:
        return CpuFrame(self, planes, decoding)

    def choose(self, cpu_kernel: Kernel) -> Kernel:
        return cpu_kernel

    def close(self) -> None:
        self._pool.shutdown()

    def in_bands(self, work: Callable[[int, int], None], rows: int, pixels: int) -> None:
        """Call `work(top, bottom)` over bands that start on even rows."""
        bands = max(min(self.threads, pixels // _MIN_BAND_PIXELS, rows // 2), 1)
        if bands == 1:
            return work(0, rows)
        edges = [rows * band // bands // 2 * 2 for band in range(bands)] + [rows]
        first, *others = pairwise(edges)
        futures = [self._pool.submit(work, *band) for band in others]
        try:
            work(*first)
        finally:
            wait(futures)  # The kernels hold bare addresses: none may outlive the caller's arrays.
        for future in futures:
            future.result()


class CpuFrame:
    def __init__(self, backend: CpuBackend, planes: Planes, decoding: Decoding) -> None:
        self._backend = backend
        self._planes = planes  # Keeps alive the memory that `_source` points to.
        self._height, self._width = planes[0].shape
        lms_to_rgb = (
            np.zeros((0, 4))
            if decoding.lms_to_rgb is None
            else np.column_stack((decoding.lms_to_rgb, np.zeros(3)))
        )
        self._source = Source(
            _describe(planes),
            float(decoding.chroma_siting[0]),
            float(decoding.chroma_siting[1]),
            _floats(decoding.to_signal),
            decoding.transfer.kind,
            float(decoding.transfer.gamma),
            NO_PIECES,
            _floats(lms_to_rgb),
            _floats(decoding.luminance_weights),
            float(decoding.log_slope),
            float(decoding.log_offset),
            _floats(np.zeros((0, PIECE_COLUMNS)) if decoding.reshaping is None else decoding.reshaping),
            float(decoding.reshaping_scale),
        )

    def log_luminance(self, step_px: int, average: bool, black_log_nits: float) -> np.ndarray:
        out = np.empty((-(-self._height // step_px), -(-self._width // step_px)), np.float32)
        arguments = (self._source, int(step_px), bool(average), float(black_log_nits), out)
        pixels = self._width * (self._height if average else len(out))
        self._backend.in_bands(
            lambda top, bottom: log_luminance_rows(*arguments, top, bottom), len(out), pixels
        )
        return out

    def apply(self, rendering: Rendering, encoding: Encoding, output: Planes) -> None:
        if output[0].shape != (self._height, self._width):
            raise ValueError("the output must be as large as the source")
        target = Target(
            _describe(output),
            _floats(encoding.to_display),
            _floats(encoding.luminance_weights),
            float(encoding.gamut_knees[0]),
            float(encoding.gamut_knees[1]),
            float(encoding.darkening_share),
            encoding.transfer.kind,
            float(encoding.transfer.gamma),
            root_pieces(1 / encoding.transfer.gamma),
            float(encoding.light_scale),
            _floats(encoding.to_codes),
            float(encoding.max_code),
            _floats(encoding.dither[:, _DITHER_COLUMNS]),
        )
        source, tone = self._source, _tone(rendering)
        # Not for analysis, which must put a pixel in the same histogram bin on every machine and back end.
        if len(pieces := light_pieces(source.transfer)):
            source = source._replace(to_signal=source.to_signal * PIECES_PER_SIGNAL, light_pieces=pieces)
        self._over_rows(lambda top, bottom: apply_rows(source, tone, target, top, bottom))

    def linear_light(self) -> np.ndarray:
        """(height, width, 3) nits in the source's primaries, for scores and reports."""
        out = np.empty((self._height, self._width, 3), np.float32)
        self._over_rows(lambda top, bottom: linear_light_rows(self._source, out, top, bottom))
        return out

    def _over_rows(self, work: Callable[[int, int], None]) -> None:
        self._backend.in_bands(work, self._height, self._width * self._height)


def _floats(array: np.ndarray) -> np.ndarray:
    """Always the same numba type, so that nothing is compiled twice."""
    floats = np.ascontiguousarray(array, np.float32)
    return floats if floats.flags.behaved else floats.copy()


def _describe(planes: Planes) -> tuple[Plane, Plane, Plane]:
    luma, blue, red = (describe_plane(plane) for plane in planes)
    for chroma in (blue, red):
        fits = chroma.width in (luma.width, (luma.width + 1) // 2)
        if not fits or chroma.height not in (luma.height, (luma.height + 1) // 2):
            raise ValueError("a chroma plane must be as large as the first plane, or half of it")
    return luma, blue, red


def _lookup(table: Table | None) -> Lookup:
    if table is None:
        return Lookup(np.zeros(0, np.float32), 0.0, 0.0)
    return Lookup(
        _floats(np.concatenate((table.values, table.values[-1:]))),
        float(table.first),
        float(table.steps_per_unit),
    )


def _nodes(lattice: Lattice | None, values: np.ndarray | None) -> Nodes:
    if lattice is None or values is None:
        return Nodes(np.zeros((0, 0), np.float32), 1, 1.0, 1.0, 0.0, 0.0)
    return Nodes(
        _floats(values.reshape(len(values), -1)),
        values.shape[1],
        float(lattice.step_x_px),
        float(lattice.step_y_px),
        float(lattice.origin_x_px),
        float(lattice.origin_y_px),
    )


def _tone(rendering: Rendering) -> Tone:
    mapping = rendering.mapping
    field, grid = mapping.field, mapping.grid
    return Tone(
        _lookup(rendering.light),
        _lookup(mapping.guide),
        float(mapping.slope),
        _nodes(field.lattice, field.gain) if field else _nodes(None, None),
        _nodes(field.lattice, field.offset) if field else _nodes(None, None),
        _nodes(grid.lattice, grid.values) if grid else _nodes(None, None),
        float(grid.first) if grid else 0.0,
        float((grid.values.shape[2] - 1) / (grid.last - grid.first)) if grid else 0.0,
        float(rendering.gain_stops),
        float(rendering.black_log_nits),
        float(mapping.chroma_power),
        bool(mapping.per_channel),
    )
