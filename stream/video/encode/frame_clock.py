"""Pictures' times in an encoder's ticks."""

import math
from fractions import Fraction

from ...source import Shape
from ..target import Target

_MILLISECOND = Fraction(1, 1000)
_MAX_EVENED_RATE = 250


class FrameClock:
    """Matroska rounds times to milliseconds. In MP4 that would read as a varying rate, so it is undone."""

    def __init__(self, target: Target, shape: Shape) -> None:
        self._period_s, unit = 1 / shape.rate, shape.time_base
        is_evened = target.is_quicktime and not target.needs_constant_rate and shape.rate <= _MAX_EVENED_RATE
        self._grid_time_s: Fraction | None = shape.grid_time_s if is_evened else None
        self.time_base = unit / math.ceil(unit / _MILLISECOND)  # Keeps times exact.
        if target.needs_constant_rate:
            self.time_base = self._period_s
        elif self._grid_time_s is not None and (self._period_s / self.time_base).denominator != 1:
            frames = shape.rate.numerator
            self.time_base = Fraction(1, frames * math.ceil(1 / (self.time_base * frames)))
        self._period_ticks = self._period_s / self.time_base
        self._grid_ticks = round((self._grid_time_s or 0) / self.time_base)

    def ticks(self, time_s: Fraction, duration_s: Fraction) -> tuple[int, int]:
        """Of a picture's start and length."""
        start = self._on_grid(time_s)
        if self._grid_time_s is None:
            length = round(duration_s / self.time_base)
        elif time_s > 0 and abs(duration_s - self._period_s) < _MILLISECOND:
            length = round(self._period_ticks)
        else:
            length = self._on_grid(time_s + duration_s) - start
        return start, max(length, 1)

    def _on_grid(self, time_s: Fraction) -> int:
        if self._grid_time_s is not None and time_s:
            since_s = time_s - self._grid_time_s
            periods = round(since_s / self._period_s)
            if abs(self._period_s * periods - since_s) < _MILLISECOND:
                return max(self._grid_ticks + round(self._period_ticks * periods), 0)
        return round(time_s / self.time_base)
