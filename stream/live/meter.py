"""Frame rate, delay and drops, over the last moments."""

import threading
import time
from collections import deque
from dataclasses import dataclass

_WINDOW_S, _MAX_FRAMES = 2.0, 1000
_MIN_FRAMES = 3  # Kept however old they are, so that a slow operator still gets figures.


@dataclass(frozen=True)
class Readings:
    frames: int
    dropped: int
    fps: float
    delay_ms: float | None  # The median, from a decoded frame to its JPEG.
    delay_p95_ms: float | None


class Meter:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._recent: deque[tuple[float, float]] = deque(maxlen=_MAX_FRAMES)
        self._frames = self._dropped = 0

    def count_drop(self) -> None:
        with self._lock:
            self._dropped += 1

    def count_frame(self, ready_at: float) -> None:
        now = time.monotonic()
        with self._lock:
            self._frames += 1
            self._recent.append((now, now - ready_at))
            while len(self._recent) > _MIN_FRAMES and now - self._recent[0][0] > _WINDOW_S:
                self._recent.popleft()

    def read(self) -> Readings:
        with self._lock:
            recent, frames, dropped = list(self._recent), self._frames, self._dropped
        if not recent:
            return Readings(frames, dropped, 0.0, None, None)
        delays_ms = sorted(round(1000 * delay_s, 1) for _, delay_s in recent)
        span_s = recent[-1][0] - recent[0][0]
        fps = (len(recent) - 1) / span_s if span_s else 0.0
        has_stopped = (time.monotonic() - recent[-1][0]) * fps > max(3, fps / 2)
        median, p95 = (delays_ms[int(share * len(delays_ms))] for share in (0.5, 0.95))
        return Readings(frames, dropped, 0.0 if has_stopped else round(fps, 2), median, p95)
