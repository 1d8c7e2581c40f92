"""Follows a stream from frame to frame, and hands each frame to the operator as a steady Scene."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..kernels.backend import Backend, LoadedFrame
from ..kernels.cpu.statistics import block_means, log_histogram
from ..kernels.mapping import LOG_MIN, STEPS_PER_STOP
from ..kernels.signal import Transfer
from .change import Change, has_structure, measure_change
from .histogram import HIGH_PERCENT, Histogram
from .points import SamplePoints
from .scene import Area, Scene, lit_area

ADAPTATION_S = 0.6  # Time constant of steadied statistics and curves.
EXPOSURE_S = 0.8  # Time constant with which a change of overall exposure is accepted.
HIGHLIGHT_HOLD_S = 3.0  # How long a small highlight must stay, or stay away, to count.
# After this long the state has all but forgotten how it started.
MEMORY_S = 8.0

SCENE_LOG_MEAN = math.log2(30)  # The nits assumed for the log mean of scene light.
BLACK_LOG_NITS = -10.0  # 0.001 nits, which covers coding noise in black bars.
# A graded frame whose highlights are below this is meant to be dark: it is dimmed in proportion.
DIM_LOG_NITS = 1.0
_DARK_LOG_NITS = -2.0  # Too dark to tell one shot from another.
# Highlights that come out of the dark below the first level begin a fade-in, which is taken to end at the second.
_FADE_IN_LOG_NITS = (3.0, 7.5)
_SCENE_LIGHT_ZERO = -90.0

_THUMBNAIL_CELLS = 2_000
_HIGHLIGHT_SHARE = 0.03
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
        self._anchor_stops = 0.0
        self._start_shot()
        self.is_cut = False
        # To be applied to the operator's result: the change of exposure that has not been accepted yet.
        self.exposure_stops = 0.0

    def _start_shot(self) -> None:
        self.history: dict[str, Any] = {}
        self._pending_stops = 0.0
        self._steady: tuple[np.ndarray, float] | None = None
        self._held_s = 0.0
        self._opening = True

    def observe(
        self,
        frame: LoadedFrame,
        size: tuple[int, int],
        time_s: float,
        display: Transfer,
        *,
        calibrated: bool,
        adapts_to_exposure: bool,
    ) -> Scene:
        width, height = size
        points = SamplePoints.of(size, self._still)
        step_px = points.step_px
        black = BLACK_LOG_NITS if calibrated else _SCENE_LIGHT_ZERO
        whole = frame.log_luminance_at(step_px, points.origin_px, black)
        area = lit_area(whole, black)
        samples = whole if self._still else points.without_rim(whole, area, black)
        elapsed_s, self._time_s = time_s - self._time_s, time_s
        restart = not self._temporal or self._shape != (size, calibrated) or elapsed_s < 0
        self._shape = (size, calibrated)

        anchor_stops = 0.0 if calibrated else _anchor_stops(samples)
        histogram = self._histogram(samples, black, anchor_stops)
        top = histogram.percentile(HIGH_PERCENT) - anchor_stops
        change, cell_px, was_dark = Change(), 0, self._was_dark
        if self._temporal:
            cell = max(round(math.sqrt(samples.size / _THUMBNAIL_CELLS)), 1)
            change, cell_px = self._compare(whole, cell, top, black, calibrated, restart), cell * step_px
        # A shot that opens by growing brighter is a fade-in: its dim first frames must leave no trace.
        self._opening = self._opening and change.exposure_stops > 0.01
        emerges = was_dark and top < _FADE_IN_LOG_NITS[0]
        self._fading_in = calibrated and not restart and (emerges or (self._fading_in and self._opening))
        if restart or self.is_cut or self._opening or self._steady is None:
            self._start_shot()
            self._area, self._anchor_stops = area, anchor_stops
            if self._fading_in:
                self._pending_stops = min(max(top, DIM_LOG_NITS) - _FADE_IN_LOG_NITS[1], 0.0)
        else:
            self._area = self._area.union(area) if top > black + 1 else self._area
            self._pending_stops = (self._pending_stops + change.exposure_stops) * math.exp(
                -elapsed_s / EXPOSURE_S
            )
        held = self._hold_highlights(samples, top, change.exposure_stops, elapsed_s)

        pending_stops = self._pending_stops if adapts_to_exposure else 0.0
        dimming_stops = min(top - DIM_LOG_NITS, 0.0) if calibrated and adapts_to_exposure else 0.0
        self.exposure_stops = pending_stops + dimming_stops
        gain_stops = self._anchor_stops - pending_stops
        if not calibrated:
            black = max(LOG_MIN + 1 - gain_stops, black)
        if held is not samples or gain_stops or not calibrated:
            histogram = self._histogram(held, black, gain_stops)
        return Scene(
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
            samples=np.maximum(held + np.float32(gain_stops), np.float32(black + gain_stops)),
            sample_step_px=step_px,
            sample_origin_px=points.origin_px,
            histogram=histogram,
            area_px=points.area_px(self._area),
            motion_px=(change.shift_cells[0] * cell_px, change.shift_cells[1] * cell_px),
            elapsed_s=max(elapsed_s, 0.0),
            blend=1 - math.exp(-max(elapsed_s, 0.0) / ADAPTATION_S),
            haste=1 + 6 * max(abs(self._pending_stops) - 0.1, 0.0),
            history=self.history,
        )

    def _histogram(self, samples: np.ndarray, black: float, gain_stops: float) -> Histogram:
        counts = self._backend.choose(log_histogram)(samples, black, gain_stops)
        if not counts.any():  # All black: operators get one pixel just above it to work with.
            counts[max(int((black + gain_stops - LOG_MIN) * STEPS_PER_STOP), 0)] = 1
        return Histogram(counts)

    def _compare(
        self, samples: np.ndarray, cell: int, top: float, black: float, calibrated: bool, restart: bool
    ) -> Change:
        """Sets `is_cut`. Black and white-out frames are passed over, so neither a fade nor a flash is a cut."""
        thumbnail = block_means(samples, cell, max(top - _THUMBNAIL_DEPTH_STOPS, black))
        # Bars would match from one shot to the next, and not follow a fade.
        inside = tuple(slice(-(-edge.start // cell), edge.stop // cell) for edge in self._area.slices)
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
            self.is_cut = not is_dark and (top >= _FADE_IN_LOG_NITS[0] or not calibrated)
            self._opening, self._steady = True, None
            return Change()
        old, new = np.ascontiguousarray(before[inside]), np.ascontiguousarray(thumbnail[inside])
        change = measure_change(*((old, new) if min(new.shape) >= 8 else (before, thumbnail)))
        unrelated = change.mismatch > max(_CUT_MISMATCH, self._mismatch + _CUT_MISMATCH_RISE)
        self.is_cut = unrelated and change.changed_share > _CUT_CHANGED_SHARE and not is_dark
        self._mismatch = 0.0 if self.is_cut or is_dark else (self._mismatch + change.mismatch) / 2
        if self.is_cut:
            self._mismatch = _CUT_MISMATCH  # Until the new shot shows how restless it is.
            return Change()
        self._opening = self._opening or was_dark
        return change

    def _hold_highlights(
        self, samples: np.ndarray, top: float, exposure_stops: float, elapsed_s: float
    ) -> np.ndarray:
        """Keep the last frame's samples where a small area has jumped to, or from, above all the rest."""
        if self._steady is not None:
            steady, steady_top = (
                self._steady[0] + np.float32(exposure_stops),
                self._steady[1] + exposure_stops,
            )
            jumped = (samples > steady_top + 1) | (steady > top + 1)
            jumped &= np.abs(samples - steady) > 1
            share = np.count_nonzero(jumped) / jumped.size
            # Less than the robust range ignores anyway needs no holding.
            is_highlight = 1 - HIGH_PERCENT / 100 < share < _HIGHLIGHT_SHARE
            self._held_s = self._held_s + elapsed_s if is_highlight else 0.0
            if is_highlight and self._held_s <= HIGHLIGHT_HOLD_S:
                samples, top = np.where(jumped, steady, samples), steady_top
        self._steady = (samples, top)
        return samples


def _anchor_stops(samples: np.ndarray) -> float:
    """The gain that brings scene light to the assumed level."""
    lit = samples[samples > _SCENE_LIGHT_ZERO]
    if not lit.size:
        return 0.0
    middle = float(np.median(lit[:: lit.size // 4096 + 1]))
    return SCENE_LOG_MEAN - float(np.clip(lit, middle - 16, middle + 16).mean())
