"""When slow measurements are made again. They are followed over tenths of a second, so most frames can skip them."""

import math
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

Measurement = TypeVar("Measurement")

_PHASE = 0.2  # At common rates no frame then lies on a tick, where rounding would decide.
_JUMP_STOPS, _MAX_JUMPS_PER_S = 0.1, 30


class MeasurementCache:
    """Keeps measurements until the next tick. Ticks follow the source's clock, so a segment has the whole run's."""

    def __init__(self, ticks_per_s: float = 0.0) -> None:
        self._ticks_per_s = ticks_per_s
        self._measured: dict[Hashable, Any] = {}
        self._tick, self._fast_tick, self._log_mean = -math.inf, -math.inf, math.inf
        self.moved_px = (0.0, 0.0)  # Of the picture, since the frame that was measured.
        self.is_overdue = False  # Its level has jumped since then.

    def advance(self, time_s: float, log_mean: float, motion_px: tuple[float, float]) -> None:
        """To the next frame. A flash or a fade waits only for a tick of a faster clock."""
        tick, fast_tick = ((time_s * rate + _PHASE) // 1 for rate in (self._ticks_per_s, _MAX_JUMPS_PER_S))
        self.is_overdue = abs(log_mean - self._log_mean) > _JUMP_STOPS
        if tick == self._tick and (fast_tick == self._fast_tick or not self.is_overdue):
            self.moved_px = (self.moved_px[0] + motion_px[0], self.moved_px[1] + motion_px[1])
        else:
            self._measured, self.moved_px, self.is_overdue = {}, (0.0, 0.0), False
            self._tick, self._fast_tick, self._log_mean = tick, fast_tick, log_mean

    def __call__(self, name: Hashable, measure: Callable[[], Measurement]) -> Measurement:
        """What `measure` gives for this frame or gave for a very recent one."""
        if name not in self._measured:
            self._measured[name] = measure()
        return cast(Measurement, self._measured[name])
