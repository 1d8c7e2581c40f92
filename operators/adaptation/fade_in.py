"""A fade-in of scene light, which an operator would undo, since it finds each picture's level for itself."""

import math

from ..measuring import Measurement

REPEATED_FRAMES_S = 0.1  # Pulldown and animation show a frame several times, which does not end a fade-in.
RISE_STOPS = 0.01  # The least change that counts as one.
FLICKER_STOPS = 0.03  # A larger fall does end it, or a flickering light would never settle.

# A picture that follows black with such a log mean is exposed as a finished render is, so it is shown at once.
_EXPOSED_LOG_MEANS = (math.log2(0.18) - 1.5, math.log2(0.18) + 2)
_USUAL_LENGTH_S, _USUAL_POWER, _POWERS = 1.5, 2.4, (1.0, 4.0)
# With this much less, nothing is withheld after 4 s. A segment's lead is longer, so it sees any fade that matters.
_NEGLIGIBLE_STOPS = 0.1
_FIRST_RISE_STOPS = 0.4  # A fade's second frame has at least half as much light again as its first.
_RELEASE_S = 0.15


class SceneLightFadeIn:
    """With no scale, the level of scene light cannot tell how far a fade still has to go, but its growth can.

    Light that rises from black is taken to be a power of the time, and to go on until the usual length of a fade.
    Once it stops rising, the rest is let in.
    """

    def __init__(self) -> None:
        self.withheld_stops = 0.0
        self.is_rising = False
        self._black_at_s: float | None = None  # Of the last black frame, until the rise from it has ended.
        self._first: tuple[float, float] | None = None  # The age and log mean of the frame after that one.
        self._rose_at_s = self._log_mean = self._risen_stops = 0.0

    def follow(
        self, measured: Measurement, is_black: bool, time_s: float, elapsed_s: float, restarts: bool
    ) -> None:
        if restarts or is_black:
            self._black_at_s, self._first = time_s if is_black and not measured.is_calibrated else None, None
            self.withheld_stops = self._risen_stops = 0.0
        elif self._black_at_s is not None and elapsed_s > 0:
            self._follow_rise(measured.log_mean, time_s, time_s - self._black_at_s)
        self.is_rising = self._first is not None
        if not self.is_rising:  # Without a rise, the picture came by a cut.
            self.withheld_stops *= math.exp(-elapsed_s / _RELEASE_S) if self._risen_stops else 0.0

    def _follow_rise(self, log_mean: float, time_s: float, age_s: float) -> None:
        change_stops, self._log_mean = log_mean - self._log_mean, log_mean
        if self._first is None:
            self._first, self._rose_at_s = (age_s, log_mean), time_s
            is_exposed = _EXPOSED_LOG_MEANS[0] < log_mean < _EXPOSED_LOG_MEANS[1]
            self.withheld_stops = 0.0 if is_exposed else _still_to_go(age_s, _USUAL_POWER)
        elif change_stops > (RISE_STOPS if self._risen_stops else _FIRST_RISE_STOPS):
            first_age_s, first_log_mean = self._first
            least_stops = self.withheld_stops if self._risen_stops else -math.inf
            self._rose_at_s, self._risen_stops = time_s, log_mean - first_log_mean
            power = min(max(self._risen_stops / math.log2(age_s / first_age_s), _POWERS[0]), _POWERS[1])
            self.withheld_stops = max(_still_to_go(age_s, power), least_stops)
        elif change_stops < -FLICKER_STOPS or time_s - self._rose_at_s >= REPEATED_FRAMES_S:
            self._black_at_s = self._first = None


def _still_to_go(age_s: float, power: float) -> float:
    """In stops, below zero. A fade that nears the usual length, or outlasts it, is expected to end a little later."""
    length_s = math.cbrt(age_s**3 + _USUAL_LENGTH_S**3)
    return min(power * math.log2(age_s / length_s) + _NEGLIGIBLE_STOPS, 0.0)
