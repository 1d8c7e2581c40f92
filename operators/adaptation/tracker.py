"""Follows a stream from frame to frame, and hands each frame to the operator as a steady Scene."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...kernels.backend import Backend, LoadedFrame
from ...kernels.cpu.adaptation.statistics import block_means, log_histogram
from ...kernels.mapping import LOG_MIN, STEPS_PER_STOP
from ..display import Display
from ..scene import Area, Scene, lit_area
from .cache import MeasurementCache
from .change import Change, has_structure, measure_change
from .dead_band import DeadBand
from .histogram import HIGH_PERCENT, Histogram
from .sampling import SamplePoints

ADAPTATION_S = 0.6  # Time constant of steadied statistics and curves.
EXPOSURE_S = 0.8  # Time constant with which a change of overall exposure is accepted.
# After this long the state has all but forgotten how it started.
MEMORY_S = 8.0
_REFRESHES_PER_S = (6, 12)  # Of the whole picture, and of its parts.

SCENE_LOG_MEAN = math.log2(30)  # The nits assumed for the log mean of scene light.
BLACK_LOG_NITS = -10.0  # 0.001 nits, which covers coding noise in black bars.
# A graded frame whose highlights are below this is meant to be dark: it is dimmed in proportion.
DIM_LOG_NITS = 1.0
_DARK_LOG_NITS = -2.0  # Too dark to tell one shot from another.
# Highlights that come out of the dark below the first level begin a fade-in, which is taken to end at the second.
_FADE_IN_LOG_NITS = (3.0, 7.5)
_REPEATED_FRAMES_S = 0.1  # Pulldown and animation show a frame several times, which does not end a fade-in.
_FLICKER_STOPS = 0.03  # A larger fall does end it, or a flickering light would never settle.
_SCENE_LIGHT_ZERO = -90.0

_THUMBNAIL_CELLS = 2_000
_THUMBNAIL_DEPTH_STOPS = 12.0  # Deeper shadows are mostly noise.
_CUT_MISMATCH, _CUT_MISMATCH_RISE, _CUT_CHANGED_SHARE = 0.55, 0.2, 0.25


class SceneTracker:
    def __init__(self, backend: Backend, warn: Callable[[str], None], *, temporal: bool, still: bool) -> None:
        self._backend, self._warn = backend, warn
        self._temporal, self._still = temporal and not still, still
        self._shape: tuple[object, ...] = ()
        self._time_s = 0.0
        self._reference: np.ndarray | None = None  # The last thumbnail that had structure.
        self._mismatch = 0.0
        self._was_dark = self._fading_in = False
        self._area = Area(0, 0, 0, 0)
        self._anchor_stops = self._fade_in_s = 0.0
        self._rose_at_s = -math.inf
        self._start_shot()
        self.is_cut = False
        # To be applied to the operator's result: the change of exposure that has not been accepted yet.
        self.exposure_stops = 0.0

    def forget_operator(self) -> None:
        """Drops what it has measured and followed."""
        self._history: dict[str, Any] = {}
        self._caches = [MeasurementCache(ticks_per_s) for ticks_per_s in _REFRESHES_PER_S]

    def dead_band(self, display: Display) -> DeadBand:
        """Begun afresh at each review, so that a segment comes to the same look as the whole run."""
        band = self._caches[0](("shown", display), DeadBand)
        band.is_masked = self._caches[0].is_overdue
        return band

    def _start_shot(self) -> None:
        self.forget_operator()
        self._pending_stops = self._withheld_stops = 0.0
        self._opening, self._is_new = True, False

    def observe(
        self,
        frame: LoadedFrame,
        size: tuple[int, int],
        time_s: float,
        display: Display,
        *,
        calibrated: bool,
        adapts_to_exposure: bool,
        squeezes_highlights: bool,
        scene_nits_per_unit: float | None = None,
    ) -> Scene:
        width, height = size
        points = coarse = SamplePoints.of(size, self._still)
        black = BLACK_LOG_NITS if calibrated else _SCENE_LIGHT_ZERO
        samples = whole = frame.log_luminance_at(points.step_px, points.origin_px, black)
        lit = lit_area(whole, black)
        if not self._still:
            if (points := coarse.inside(lit)) != coarse:
                samples = frame.log_luminance_at(points.step_px, points.origin_px, black)
                lit = lit_area(samples, black)
            samples = points.without_rim(samples, lit, black)
        area = points.area_px(lit)
        elapsed_s, self._time_s = time_s - self._time_s, time_s
        restart = not self._temporal or self._shape != (size, calibrated) or elapsed_s < 0
        self._shape = (size, calibrated)

        anchor_stops = 0.0 if calibrated else _anchor_stops(samples)
        histogram = self._histogram(samples, black, anchor_stops)
        top, log_mean = histogram.percentile(HIGH_PERCENT) - anchor_stops, histogram.log_mean - anchor_stops
        change, cell_px, was_dark = Change(), 0, self._was_dark
        if self._temporal:
            cell = max(round(math.sqrt(whole.size / _THUMBNAIL_CELLS)), 1)
            cell_px = cell * coarse.step_px
            change = self._compare(whole, cell, cell_px, top, black, calibrated, restart)
        # A shot that opens by growing brighter is a fade-in: its dim first frames must leave no trace.
        rises = change.exposure_stops > 0.01 or self._is_new or (was_dark and not self._was_dark)
        if restart or self.is_cut or change.exposure_stops < -_FLICKER_STOPS:
            self._rose_at_s = -math.inf
        elif self._opening and rises:
            self._rose_at_s = time_s
        self._opening = self._opening and time_s - self._rose_at_s < _REPEATED_FRAMES_S
        emerges = was_dark and top < _FADE_IN_LOG_NITS[0]
        self._fading_in = calibrated and not restart and (emerges or (self._fading_in and self._opening))
        if restart or self.is_cut or self._opening or self._is_new:
            self._start_shot()
            self._area, self._anchor_stops = area, anchor_stops
            self._fade_in_s = self._fade_in_s + elapsed_s if self._fading_in and not emerges else 0.0
            if self._fading_in:
                self._withheld_stops = min(max(top, DIM_LOG_NITS) - _FADE_IN_LOG_NITS[1], 0.0)
        else:
            # A fade-in to a dim scene stops short, and the rest is let in at about its own pace.
            self._withheld_stops *= math.exp(-elapsed_s / min(max(self._fade_in_s / 10, 0.1), EXPOSURE_S))
            self._area = self._area.union(area) if top > black + 1 else self._area
            self._pending_stops = (self._pending_stops + change.exposure_stops) * math.exp(
                -elapsed_s / EXPOSURE_S
            )

        pending_stops = self._pending_stops if adapts_to_exposure else 0.0
        gain_stops = self._anchor_stops - pending_stops
        if not calibrated:
            black = max(LOG_MIN + 1 - gain_stops, black)
        if gain_stops or not calibrated:
            histogram = self._histogram(samples, black, gain_stops)
            samples = np.maximum(samples + np.float32(gain_stops), np.float32(black + gain_stops))
        motion_px = (change.shift_cells[0] * cell_px, change.shift_cells[1] * cell_px)
        for review in self._caches:
            review.advance(time_s, log_mean, motion_px)
        scene = Scene(
            frame,
            self._backend,
            display,
            self._warn,
            width,
            height,
            is_still=self._still,
            is_calibrated=calibrated,
            gain_stops=gain_stops,
            source_black=black,
            samples=samples,
            sample_step_px=points.step_px,
            sample_origin_px=points.origin_px,
            histogram=histogram,
            area_px=self._area,
            motion_px=motion_px,
            elapsed_s=max(elapsed_s, 0.0),
            blend=1 - math.exp(-max(elapsed_s, 0.0) / ADAPTATION_S),
            haste=1 + 6 * max(abs(self._pending_stops) - 0.1, 0.0),
            history=self._history,
            cached=self._caches[0],
            cached_local=self._caches[1],
        )
        if scene_nits_per_unit and not calibrated:
            scene.to_real_stops = math.log2(scene_nits_per_unit) - self._anchor_stops
        if self._temporal and squeezes_highlights:
            dim = DIM_LOG_NITS + gain_stops if calibrated else -math.inf
            top = max(top, scene.squeeze_highlights(dim).top - gain_stops)
        dimming_stops = min(top - DIM_LOG_NITS, 0.0) + self._withheld_stops if calibrated else 0.0
        self.exposure_stops = pending_stops + dimming_stops if adapts_to_exposure else 0.0
        return scene

    def _histogram(self, samples: np.ndarray, black: float, gain_stops: float) -> Histogram:
        counts = self._backend.choose(log_histogram)(samples, black, gain_stops)
        if not np.count_nonzero(counts):  # All black: operators get one pixel just above it to work with.
            counts[max(int((black + gain_stops - LOG_MIN) * STEPS_PER_STOP), 0)] = 1
        return Histogram(counts)

    def _compare(
        self,
        samples: np.ndarray,
        cell: int,
        cell_px: int,
        top: float,
        black: float,
        calibrated: bool,
        restart: bool,
    ) -> Change:
        """Sets `is_cut`. Black and white-out frames are passed over, so neither a fade nor a flash is a cut."""
        thumbnail = block_means(samples, cell, max(top - _THUMBNAIL_DEPTH_STOPS, black))
        # Bars would match from one shot to the next, and not follow a fade.
        inside = tuple(slice(-(-edge.start // cell_px), edge.stop // cell_px) for edge in self._area.slices)
        is_dark = top < (_DARK_LOG_NITS if calibrated else black + 1)
        was_dark, self._was_dark = self._was_dark, is_dark
        before = None if restart else self._reference
        structured = has_structure(thumbnail)
        self._reference = thumbnail if structured else before
        self.is_cut = False
        if restart or not structured:
            self._mismatch = 0.0
            return Change()
        if before is None:
            self.is_cut = bool(not is_dark and (top >= _FADE_IN_LOG_NITS[0] or not calibrated))
            self._opening = self._is_new = True
            return Change()
        old, new = before[inside], thumbnail[inside]
        change = measure_change(*((old, new) if min(new.shape) >= 8 else (before, thumbnail)))
        unrelated = change.mismatch > max(_CUT_MISMATCH, self._mismatch + _CUT_MISMATCH_RISE)
        self.is_cut = bool(unrelated and change.changed_share > _CUT_CHANGED_SHARE and not is_dark)
        self._mismatch = 0.0 if self.is_cut or is_dark else (self._mismatch + change.mismatch) / 2
        if self.is_cut:
            self._mismatch = _CUT_MISMATCH  # Until the new shot shows how restless it is.
            return Change()
        self._opening = self._opening or was_dark
        return change


def _anchor_stops(samples: np.ndarray) -> float:
    """The gain that brings scene light to the assumed level."""
    lit = samples[samples > _SCENE_LIGHT_ZERO]
    if not lit.size:
        return 0.0
    middle = float(np.median(lit[:: lit.size // 4096 + 1]))
    return SCENE_LOG_MEAN - float(np.clip(lit, middle - 16, middle + 16).mean())
