"""The packets of a live source that wait to be decoded, and the rule that keeps them few."""

import math
import threading
import time
from collections import deque

from av import Packet

_MAX_BYTES, _MAX_PACKETS = 64 << 20, 2000
MAX_BACKLOG_S = 60  # Its audio waits too, already decoded.
_STALE_S = 0.25  # A key frame replaces a backlog that has waited this long.
_WINDOW_S = 0.5
_LIVE_SPEEDS = (0.25, 1.6)  # Seconds of video for each second on the clock.


class Backlog:
    """One thread puts and another takes.

    A source that sends at its own rate is *live*: it must not be kept waiting, so a decoder that falls behind
    skips to the newest key frame. One that sends faster, as `cat` does, is kept waiting and loses nothing.
    `is_live` states which it is, where that is known; otherwise it is measured all the time.
    """

    def __init__(self, frame_s: float, is_live: bool | None = None) -> None:
        self._frame_s, self._is_measured = frame_s, is_live is None
        self._max_packets = min(_MAX_PACKETS, math.ceil(MAX_BACKLOG_S / frame_s))
        self.is_live = bool(is_live)
        self.skipped = 0
        self._changed = threading.Condition()
        self._waiting: deque[tuple[Packet, float]] = deque()
        self._bytes = 0
        self._recent: deque[tuple[float, float]] = deque()  # The clock, and the video's time, at each packet.
        self._has_gap = self._is_closed = False

    def put(self, packet: Packet) -> bool:
        """False once it is closed."""
        with self._changed:
            now = time.monotonic()
            if self._is_measured:
                self.is_live = self._arrives_at_its_own_rate(packet, now)
            is_stale = bool(self._waiting) and now - self._waiting[0][1] > _STALE_S
            if self.is_live and (self._is_full() or (is_stale and packet.is_keyframe)):
                self.skipped += len(self._waiting)
                self._waiting.clear()
                self._bytes, self._has_gap = 0, True
            if self._is_full():
                self._changed.wait_for(lambda: self._is_closed or not self._is_full())
                self._recent.clear()  # That was our pace, not the source's.
            self._waiting.append((packet, now))
            self._bytes += packet.size
            self._changed.notify_all()
            return not self._is_closed

    def take(self) -> tuple[Packet, bool] | None:
        """The next packet, and whether some were skipped before it; None when closed and empty."""
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._is_closed)
            if not self._waiting:
                return None
            packet, _ = self._waiting.popleft()
            self._bytes -= packet.size
            has_gap, self._has_gap = self._has_gap, False
            self._changed.notify_all()
            return packet, has_gap

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()

    def _is_full(self) -> bool:
        return self._bytes > _MAX_BYTES or len(self._waiting) >= self._max_packets

    def _arrives_at_its_own_rate(self, packet: Packet, now: float) -> bool:
        recent = self._recent
        counted_s = recent[-1][1] + self._frame_s if recent else 0.0
        recent.append((now, counted_s if packet.dts is None else float(packet.dts * packet.time_base)))
        while len(recent) > 2 and now - recent[1][0] >= _WINDOW_S:
            recent.popleft()
        clock_s, video_s = now - recent[0][0], recent[-1][1] - recent[0][1]
        return clock_s >= _WINDOW_S and _LIVE_SPEEDS[0] < video_s / clock_s < _LIVE_SPEEDS[1]
