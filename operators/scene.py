"""What an operator may know about a frame, and its memory of the shot so far."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..kernels.backend import Backend, LoadedFrame
from ..kernels.kernel_table import KernelTable
from ..kernels.notices import Warn
from .adaptation.cache import MeasurementCache
from .adaptation.highlights import Squeeze, large_things
from .adaptation.histogram import Histogram
from .display import Display

# How fast a steadied display signal may move: 0.6 of an 8-bit video code a frame at 24 fps.
SIGNAL_RATE_PER_S = 0.066


class Area(NamedTuple):
    """A rectangle; bottom and right are exclusive."""

    top: int
    bottom: int
    left: int
    right: int

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def inset(self, margin: int) -> Area:
        """Itself, if that margin would take more than an eighth of a side."""
        if min(self.bottom - self.top, self.right - self.left) < 16 * margin:
            return self
        return Area(self.top + margin, self.bottom - margin, self.left + margin, self.right - margin)

    def union(self, other: Area) -> Area:
        return Area(
            min(self.top, other.top),
            max(self.bottom, other.bottom),
            min(self.left, other.left),
            max(self.right, other.right),
        )


def lit_area(plane: np.ndarray, black: float) -> Area:
    """What is left inside the all-black rows and columns at the edges; everything if all is black."""
    if plane[0, 0] <= black or plane[-1, -1] <= black:  # These two lie on all four edges.
        is_lit = plane > black
        rows, columns = np.flatnonzero(is_lit.any(axis=1)), np.flatnonzero(is_lit.any(axis=0))
        if len(rows):
            return Area(int(rows[0]), int(rows[-1]) + 1, int(columns[0]), int(columns[-1]) + 1)
    return Area(0, plane.shape[0], 0, plane.shape[1])


@dataclass
class Scene:
    """Luminance is log2 nits throughout, with `gain_stops` already added."""

    frame: LoadedFrame
    backend: Backend
    display: Display  # For operators that work out display light and must return a signal.
    warn: Warn
    width: int
    height: int
    is_still: bool  # A single picture, for which time matters less than it does for a video frame.
    is_calibrated: bool  # False for scene light, whose log mean is set to an assumed level.
    gain_stops: float
    source_black: float  # log2 nits before the gain, at or below which a pixel is black.

    # Point samples of the picture as it is, and their histogram without the black ones (never empty).
    samples: np.ndarray
    sample_step_px: int
    sample_origin_px: tuple[int, int]  # x and y of the first.
    histogram: Histogram  # What an operator adapts to. In video, a logo or a caption does not move it.
    # The picture inside any black bars, to within a sample step. It only grows during a shot.
    area_px: Area

    # How far the picture moved right and down since the last frame.
    motion_px: tuple[float, float] = (0.0, 0.0)
    elapsed_s: float = 0.0
    blend: float = 1.0  # The share of the way to a new value that a steadied one moves in this frame.
    haste: float = 1.0  # Multiplies rate limits; above 1 while a change of exposure is being followed.
    history: dict[str, Any] = field(default_factory=dict)  # The operator's own; emptied at every cut.
    # For slow measurements that are then followed: of the whole picture, and of its parts, which change sooner.
    cached: MeasurementCache = field(default_factory=MeasurementCache)
    cached_local: MeasurementCache = field(default_factory=MeasurementCache)
    solver_cycles: int | None = None  # Set by an operator that iterates.
    to_real_stops: float | None = None  # Takes scene light to real log2 nits, if its file knows them.
    to_stated_stops: float = 0.0  # Takes any light to real log2 nits, or failing that to its file's units.
    squeeze: Squeeze | None = None  # What has been done to the highlights in `histogram` and `log_luminance`.

    def __post_init__(self) -> None:
        self.whole_histogram = self.histogram
        self.now_and_then = self.cached  # The name that operators written for earlier releases use.

    @property
    def kernels(self) -> KernelTable:
        return self.backend.kernels

    @property
    def large_histogram(self) -> Histogram:
        """Without the small bright things."""
        return self.cached(
            "large", lambda: large_things(self.kernels, self.samples, self.black, self.whole_histogram)
        )

    def squeeze_highlights(self, dim_log_nits: float) -> Squeeze:
        large = self.large_histogram
        wanted = self.cached("squeeze", lambda: Squeeze.of(large, self.whole_histogram, dim_log_nits))
        self.squeeze = squeeze = Squeeze(*self.follow("squeeze", np.array(wanted)).tolist())
        self.histogram = self.cached("squeezed", lambda: squeeze.histogram(large))
        return squeeze

    @property
    def black(self) -> float:
        """Samples at or below this are black."""
        return self.source_black + self.gain_stops + 1e-3

    def log_luminance(self, step_px: int = 1, average: bool = True, *, squeezed: bool = True) -> np.ndarray:
        """A new float32 plane of this very frame, with a value for each step × step block.

        Averages lie on `Lattice.of_blocks(step_px)` and cost a pass over every pixel; point samples cost
        1/step of that. Black bars are filled with the picture's edge; other black pixels read as black.
        """
        plane = self.frame.log_luminance(step_px, average, self.source_black)
        steps = (
            self.source_black,
            self.gain_stops,
            self.area_cells(step_px),
            self.squeeze if squeezed else None,
        )
        return self.kernels.point_samples.levelled(self.kernels.workers, plane, *steps)

    def area_cells(self, step_px: int) -> Area:
        """`area_px` in the cells of a reduced plane."""
        top, bottom, left, right = self.area_px
        return Area(top // step_px, -(-bottom // step_px), left // step_px, -(-right // step_px))

    def follow(self, name: str, target: Any, max_rate_per_s: float | None = None) -> Any:
        """A number or array, steadied over time; at the start of a shot, the target itself."""
        current = self.history.get(name)
        if current is not None and np.shape(current) == np.shape(target):
            step = self.blend * (target - current)
            if max_rate_per_s is not None:
                limit = max_rate_per_s * self.elapsed_s * self.haste
                step = np.minimum(np.maximum(step, -limit), limit)
            target = current + step
        self.history[name] = target
        return target

    def follow_signal(self, name: str, target: Any) -> Any:
        """`follow` for display signals in 0…1, no faster than goes unnoticed. A rising curve stays rising."""
        return self.follow(name, target, SIGNAL_RATE_PER_S)
