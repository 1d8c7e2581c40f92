"""The CPU back end: spreads the numba kernels over threads."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from ..chroma import Restoring
from ..kernel_table import KernelTable
from ..mapping import Rendering, Table
from ..planes import AnyPlanes, Planes, on_host
from ..signal import Decoding, Encoding
from .frame.decode import Source, scratch_rows
from .frame.detail import NO_DETAIL, PlaneDetail
from .frame.detailing import in_detailed_strips, measure_detail
from .frame.levels import detail_levels
from .frame.packing import pack_curve, pack_sources, pack_target, pack_tone
from .frame.planes import SPAN_PX
from .frame.restoring import restore_chroma
from .frame.rows import apply_rows, block_mean_rows, dense_sample_rows, linear_light_rows
from .frame.samples import lattice_taps, sample_rows
from .table.band import MAX_BANDS, Band, can_tabulate
from .workers import MIN_BAND_PIXELS, Workers

Scratch = TypeVar("Scratch")

_MIN_TABLE_BAND_PIXELS = 300_000
_POINT_COST_PX = 3  # Picking out one pixel's codes takes about as long as mapping this many.
_MAX_DENSE_STEP = 5  # Up to here, linearising a whole row costs less than picking codes out of it.


class CpuBackend:
    name = "cpu"

    def __init__(self, threads: int | None = None) -> None:
        # Planning has threads of its own, so that it never queues behind the rendering of earlier frames.
        self.kernels, self.renderers = KernelTable(Workers(threads)), Workers(threads)
        self.idle_bands: list[Band] = []
        self.idle_rows: list[np.ndarray] = []

    def load(self, planes: AnyPlanes, decoding: Decoding) -> CpuFrame:
        return CpuFrame(self, on_host(planes), decoding)

    def host_memory(self, size_bytes: int) -> np.ndarray:
        return np.empty(size_bytes, np.uint8)

    def close(self) -> None:
        self.kernels.workers.close()
        self.renderers.close()
        self.idle_bands.clear()
        self.idle_rows.clear()


class CpuFrame:
    def __init__(self, backend: CpuBackend, planes: Planes, decoding: Decoding) -> None:
        self._backend = backend
        self._planes = planes  # Keeps alive the memory that `_source` points to.
        self._decoding, (self._height, self._width) = decoding, planes[0].shape
        self._source, self._quick_source = pack_sources(planes, decoding)

    def log_luminance(self, step_px: int, average: bool, black_log_nits: float) -> np.ndarray:
        out = np.empty((-(-self._height // step_px), -(-self._width // step_px)), np.float32)
        if not average and step_px > _MAX_DENSE_STEP:
            return self._sampled(out, step_px, (step_px // 2, step_px // 2), black_log_nits)
        kernel = block_mean_rows if average and step_px > 1 else dense_sample_rows
        pixels = self._width * (self._height if average else len(out))
        self._run(partial(kernel, self._source, int(step_px), float(black_log_nits), out), len(out), pixels)
        return out

    def log_luminance_at(self, step_px: int, origin_px: tuple[int, int], black_log_nits: float) -> np.ndarray:
        shape = (
            len(range(origin_px[1], self._height, step_px)),
            len(range(origin_px[0], self._width, step_px)),
        )
        return self._sampled(np.empty(shape, np.float32), step_px, origin_px, black_log_nits)

    def channel(self, index: int) -> CpuFrame:
        return CpuFrame(
            self._backend, self._planes, replace(self._decoding, luminance_weights=np.eye(3)[index])
        )

    def _sampled(self, out: np.ndarray, step_px: int, origin_px: tuple[int, int], black: float) -> np.ndarray:
        shapes = tuple(plane.shape for plane in self._planes)
        taps = lattice_taps(shapes, self._decoding.chroma_siting, out.shape, step_px, origin_px)
        work = partial(sample_rows, self._source, *taps, float(black), out)
        self._backend.kernels.workers.in_bands(
            partial(_lending, self._backend.idle_rows, scratch_rows, work),
            len(out),
            _POINT_COST_PX * out.size,
        )
        return out

    def apply(self, rendering: Rendering, encoding: Encoding, output: AnyPlanes) -> None:
        output = on_host(output)
        if output[0].shape != (self._height, self._width):
            raise ValueError("the output must be as large as the source")
        source, target, pixels = self._quick_source, pack_target(output, encoding), output[0].size
        renderers, details = self._backend.renderers, self._details(rendering.detail)
        if can_tabulate(self._planes, self._decoding, rendering, encoding, output):
            look = (
                source,
                self._decoding,
                pack_curve(rendering),
                *(details or [NO_DETAIL]),
                target,
                encoding,
            )
            work = partial(
                _lending, self._backend.idle_bands, Band, lambda band, *edges: band.map(*look, *edges)
            )
            # Each band fills cells of its own, and the codecs are left with more than enough to do.
            bands = min(pixels // _MIN_TABLE_BAND_PIXELS, renderers.threads // 2, MAX_BANDS)
            return renderers.in_bands(work, self._height, bands * MIN_BAND_PIXELS)
        tone = pack_tone(rendering)
        widest = max(tone.offset.values.shape[1], 2 * tone.grid.values.shape[1])

        def map_band(top: int, bottom: int) -> None:
            scratch = np.zeros(widest + 2, np.float32), np.empty((2, SPAN_PX), np.int32), scratch_rows()

            def map_rows(source: Source, top: int, bottom: int) -> None:
                apply_rows(source, tone, target, *scratch, top, bottom)

            if details:
                in_detailed_strips(self._planes, details, source, map_rows, top, bottom)
            else:
                map_rows(source, top, bottom)
            if encoding.restores_chroma:
                restoring = Restoring.of(self._decoding, encoding)
                restore_chroma(self._source, target, restoring, scratch[-1], top, bottom)

        renderers.in_bands(map_band, self._height, pixels)

    def _details(self, gains: Table | None) -> list[PlaneDetail]:
        if gains and (
            levels := detail_levels(self._decoding, len({each.shape for each in self._planes}) > 1)
        ):
            return measure_detail(self._planes, levels, gains)
        return []

    def linear_light(self) -> np.ndarray:
        """(height, width, 3) nits in the source's primaries, for scores and reports."""
        out = np.empty((self._height, self._width, 3), np.float32)
        self._run(partial(linear_light_rows, self._source, out), self._height, self._width * self._height)
        return out

    def _run(self, kernel: Callable[[np.ndarray, int, int], None], rows: int, pixels: int) -> None:
        self._backend.kernels.workers.in_bands(
            lambda top, bottom: kernel(scratch_rows(), top, bottom), rows, pixels
        )


def _lending(
    idle: list[Scratch],
    make: Callable[[], Scratch],
    work: Callable[[Scratch, int, int], None],
    top: int,
    bottom: int,
) -> None:
    """Works on a band with scratch memory that no other thread has, and keeps that for the next frame."""
    try:
        scratch = idle.pop()
    except IndexError:
        scratch = make()
    work(scratch, top, bottom)
    idle.append(scratch)
