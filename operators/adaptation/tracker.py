"""Follows a stream from frame to frame, and hands each frame to the operator as a steady Scene."""

import math
from typing import Any

import numpy as np

from ...kernels.backend import Backend
from ...kernels.mapping import LOG_MIN
from ...kernels.notices import Warn
from ...kernels.signal import REFERENCE_WHITE_NITS
from ..base import Operator, SceneLight
from ..display import Display
from ..measuring import Measurement, histogram_of
from ..scene import Area, Scene
from .cache import MeasurementCache
from .change import Change, CutDetector
from .dead_band import DeadBand
from .exposure import DIM_LOG_NITS, ExposureFollower

ADAPTATION_S = 0.6  # Time constant of steadied statistics and curves.
MEMORY_S = 8.0  # After this long the state has all but forgotten how it started.
# Real light is held this near the assumed level, from 0.002 to 500,000 nits, so that it stays on the curves' axis.
_REAL_REACH_STOPS = 14.0
_REFRESHES_PER_S = (6, 12)  # Of cached measurements of the whole picture, and of its parts.


class SceneTracker:
    def __init__(self, backend: Backend, warn: Warn, *, is_still: bool) -> None:
        self._backend, self._warn, self._is_still = backend, warn, is_still
        self._cuts, self._exposure = CutDetector(backend.kernels), ExposureFollower()
        self._operator: Operator | None = None
        self._form: tuple[object, ...] = ()
        self._area_px = Area(0, 0, 0, 0)
        self._time_s = self._elapsed_s = self._anchor_stops = 0.0
        self._forget()
        self.change = Change()
        self.exposure_stops = 0.0  # To be applied to the operator's result.

    def _forget(self) -> None:
        """Drops what the operator has measured and followed."""
        self._history: dict[str, Any] = {}
        self._caches = [MeasurementCache(ticks_per_s) for ticks_per_s in _REFRESHES_PER_S]

    def dead_band(self, display: Display) -> DeadBand:
        """Begun afresh with the cached measurements, so that a segment comes to the same look as the whole run."""
        band = self._caches[0](("shown", display), DeadBand)
        band.is_masked = self._caches[0].is_overdue
        return band

    def observe(
        self,
        measured: Measurement,
        time_s: float,
        operator: Operator,
        display: Display,
        scene_nits_per_unit: float | None,
    ) -> Scene:
        if operator is not self._operator:
            self._operator = operator
            self._forget()
        self._follow_shot(measured, time_s)
        pending_stops = self._exposure.pending_stops if operator.adapts_to_exposure else 0.0
        real_stops = math.log2(scene_nits_per_unit) if scene_nits_per_unit else None
        known_stops = 0.0 if measured.is_calibrated else self._known_stops(operator, real_stops)
        level_stops = self._anchor_stops if known_stops is None else known_stops
        scene = self._scene(measured, display, level_stops - pending_stops)
        if real_stops is not None and not measured.is_calibrated:
            scene.to_real_stops = real_stops - level_stops
        scene.to_stated_stops = -level_stops if scene.to_real_stops is None else scene.to_real_stops
        if operator.is_published:  # It has no bars to keep black.
            scene.source_black = LOG_MIN - scene.gain_stops
        top = measured.top
        if measured.thumbnail and operator.squeezes_highlights:
            dim = DIM_LOG_NITS + scene.gain_stops if measured.is_calibrated else -math.inf
            top = max(top, scene.squeeze_highlights(dim).top - scene.gain_stops)
        self.exposure_stops = (
            self._exposure.result_stops(top, measured.is_calibrated) if operator.adapts_to_exposure else 0.0
        )
        if operator.adapts_to_exposure or known_stops is None:
            self.exposure_stops += self._exposure.scene_light.withheld_stops
        return scene

    def _known_stops(self, operator: Operator, real_stops: float | None) -> float | None:
        """The gain that scene light gets, if the picture has no say in it."""
        if operator.scene_light is SceneLight.AS_EXPOSED:
            return math.log2(REFERENCE_WHITE_NITS)
        if operator.scene_light is SceneLight.ASSUMED or real_stops is None:
            return None
        return min(
            max(real_stops, self._anchor_stops - _REAL_REACH_STOPS), self._anchor_stops + _REAL_REACH_STOPS
        )

    def _follow_shot(self, measured: Measurement, time_s: float) -> None:
        form, elapsed_s = (measured.points.size, measured.is_calibrated), time_s - self._time_s
        restarts = not measured.thumbnail or form != self._form or elapsed_s < 0
        self._form, self._time_s, self._elapsed_s = form, time_s, max(elapsed_s, 0.0)
        self.change = self._cuts.compare(measured, self._area_px, restarts)
        if self._exposure.follow(measured, self.change, time_s, elapsed_s, restarts):
            self._forget()
            self._area_px, self._anchor_stops = measured.area_px, measured.anchor_stops
        elif measured.top > measured.black + 1:
            self._area_px = self._area_px.union(measured.area_px)
        for cache in self._caches:
            cache.advance(time_s, measured.log_mean, self.change.motion_px)

    def _scene(self, measured: Measurement, display: Display, gain_stops: float) -> Scene:
        samples, histogram, points = measured.samples, measured.histogram, measured.points
        black = measured.black if measured.is_calibrated else max(LOG_MIN + 1 - gain_stops, measured.black)
        if gain_stops or not measured.is_calibrated:
            histogram = histogram_of(samples, black, gain_stops, self._backend.kernels)
            samples = np.maximum(samples + np.float32(gain_stops), np.float32(black + gain_stops))
        return Scene(
            measured.frame,
            self._backend,
            display,
            self._warn,
            *points.size,
            is_still=self._is_still,
            is_calibrated=measured.is_calibrated,
            gain_stops=gain_stops,
            source_black=black,
            samples=samples,
            sample_step_px=points.step_px,
            sample_origin_px=points.origin_px,
            histogram=histogram,
            area_px=self._area_px,
            motion_px=self.change.motion_px,
            elapsed_s=self._elapsed_s,
            blend=1 - math.exp(-self._elapsed_s / ADAPTATION_S),
            haste=1 + 6 * max(abs(self._exposure.pending_stops) - 0.1, 0.0),
            history=self._history,
            cached=self._caches[0],
            cached_local=self._caches[1],
        )
