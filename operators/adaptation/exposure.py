"""Follows fades and flashes, so that an operator does not undo them."""

import math

from ..measuring import Measurement
from .change import FADE_IN_LOG_NITS, Change
from .fade_in import FLICKER_STOPS, REPEATED_FRAMES_S, RISE_STOPS, SceneLightFadeIn

EXPOSURE_S = 0.8  # Time constant with which a change of overall exposure is accepted.
# A graded frame whose highlights are below this is meant to be dark: it is dimmed in proportion.
DIM_LOG_NITS = 1.0


class ExposureFollower:
    def __init__(self) -> None:
        self.pending_stops = 0.0  # The change of exposure that has not been accepted yet.
        self._withheld_stops = 0.0  # How far a fade-in still has to go.
        self._is_opening, self._is_fading_in = True, False
        self._rose_at_s, self._fade_in_s = -math.inf, 0.0
        self.scene_light = SceneLightFadeIn()

    def follow(
        self, measured: Measurement, change: Change, time_s: float, elapsed_s: float, restarts: bool
    ) -> bool:
        """Whether the shot starts anew here. It does for as long as it opens by growing brighter, since the dim
        first frames of a fade-in must leave no trace."""
        is_opening = self._is_opening or change.is_first or (change.is_same_shot and change.was_dark)
        rises = (
            change.exposure_stops > RISE_STOPS or change.is_first or (change.was_dark and not change.is_dark)
        )
        if restarts or change.is_cut or change.exposure_stops < -FLICKER_STOPS:
            self._rose_at_s = -math.inf
        elif is_opening and rises:
            self._rose_at_s = time_s
        is_opening = is_opening and time_s - self._rose_at_s < REPEATED_FRAMES_S
        emerges = change.was_dark and measured.top < FADE_IN_LOG_NITS[0]
        self._is_fading_in = (
            measured.is_calibrated and not restarts and (emerges or (self._is_fading_in and is_opening))
        )
        self.scene_light.follow(measured, change.is_dark, time_s, elapsed_s, restarts)
        self._is_opening = (
            restarts or change.is_cut or change.is_first or is_opening or self.scene_light.is_rising
        )
        if self._is_opening:
            self._fade_in_s = self._fade_in_s + elapsed_s if self._is_fading_in and not emerges else 0.0
            to_go_stops = min(max(measured.top, DIM_LOG_NITS) - FADE_IN_LOG_NITS[1], 0.0)
            self.pending_stops, self._withheld_stops = 0.0, to_go_stops if self._is_fading_in else 0.0
        else:
            # A fade-in to a dim scene stops short, and the rest is let in at about its own pace.
            self._withheld_stops *= math.exp(-elapsed_s / min(max(self._fade_in_s / 10, 0.1), EXPOSURE_S))
            self.pending_stops = (self.pending_stops + change.exposure_stops) * math.exp(
                -elapsed_s / EXPOSURE_S
            )
        return self._is_opening

    def result_stops(self, top_log_nits: float, is_calibrated: bool) -> float:
        """The exposure to give to the result of an operator that would otherwise adapt to all of it."""
        dimming_stops = min(top_log_nits - DIM_LOG_NITS, 0.0) + self._withheld_stops if is_calibrated else 0.0
        return self.pending_stops + dimming_stops
