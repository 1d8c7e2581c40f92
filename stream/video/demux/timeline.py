"""Repairing timestamps. Times are exact fractions of a second."""

import heapq
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

from av import Packet, VideoFrame
from av.stream import Stream

from ....kernels.notices import Kind, Warn
from ..pyav import exact

Timed = tuple[VideoFrame, Fraction, Fraction]  # With its time and duration.

_JUMP_FORWARD_S, _JUMP_BACK_S = 10, 1
_MAX_LAG_S = 3  # Of one stream behind another in a broadcast.
_UNTIMED = "Frames lack timestamps, and were timed at {fps:.5g} a second. See --fps."


class ClockJumps:
    """Closes the jumps in a broadcast clock, as where two recordings were joined, with all streams in step.

    A stream that falls silent, and comes back where the others have got to, has only paused.
    """

    def __init__(self, streams: Sequence[Stream], warn: Warn) -> None:
        self._warn = warn
        self._tick_s = {stream.index: exact(stream.time_base) for stream in streams}
        self._least_jump_ticks = {
            index: round(_JUMP_BACK_S / tick_s) for index, tick_s in self._tick_s.items()
        }
        self._subtitles = {stream.index for stream in streams if stream.type == "subtitle"}
        self._expected_ticks: dict[int, int] = {}
        self._offsets: dict[int, tuple[Fraction, int]] = {}  # In seconds, and in the stream's ticks.
        self._latest_offset_s = Fraction(0)

    def mend(self, packet: Packet) -> None:
        index, dts = packet.stream_index, packet.dts
        if dts is None:
            return
        if index in self._subtitles or index not in self._offsets:  # Subtitles are too sparse to show a jump.
            self._set_offset(index, self._latest_offset_s)
        elif (
            abs(dts + self._offsets[index][1] - self._expected_ticks[index]) >= self._least_jump_ticks[index]
        ):
            self._set_offset(index, self._offset_after_gap(index, dts))
        shift_packet(packet, self._offsets[index][1])
        if index not in self._subtitles:
            self._expected_ticks[index] = dts + self._offsets[index][1] + (packet.duration or 0)

    def _set_offset(self, index: int, offset_s: Fraction) -> None:
        self._offsets[index] = offset_s, round(offset_s / self._tick_s[index])

    def _offset_after_gap(self, index: int, dts: int) -> Fraction:
        """The first stream to jump sets the offset, and the others take it if it fits them."""
        reached_s = {each: ticks * self._tick_s[each] for each, ticks in self._expected_ticks.items()}
        expected_s, now_s = reached_s[index], max(reached_s.values())
        time_s, known_s = dts * self._tick_s[index], (self._offsets[index][0], self._latest_offset_s)
        for offset_s in sorted(known_s, key=lambda offset_s: abs(time_s + offset_s - now_s)):
            gap_s = time_s + offset_s - expected_s
            has_paused = gap_s > 0 and abs(time_s + offset_s - now_s) < _JUMP_FORWARD_S
            if has_paused or -_JUMP_BACK_S < gap_s < _JUMP_FORWARD_S:
                return offset_s
        self._warn(Kind.CHANGED("The file's clock jumps; the parts were joined end to end."))
        # One that had paused is joined on where the others are.
        self._latest_offset_s = (now_s if now_s - expected_s > _MAX_LAG_S else expected_s) - time_s
        return self._latest_offset_s


def shift_packet(packet: Packet, ticks: int) -> None:
    if ticks:
        packet.pts = None if packet.pts is None else packet.pts + ticks
        packet.dts = None if packet.dts is None else packet.dts + ticks


def timed_frames(
    frames: Iterable[VideoFrame],
    time_base: Fraction,
    frame_s: Fraction,
    warn: Warn,
    lookahead: int = 3,
) -> Iterator[Timed]:
    """Each frame with a strictly rising time, and its duration.

    A decoder gives pictures in the right order even where their timestamps are not, so the timestamps
    of a few frames are sorted among them. One that is missing or repeated follows on from the last.
    """
    waiting: deque[VideoFrame] = deque()
    stamps: list[Fraction] = []
    last: Fraction | None = None

    def release() -> Timed:
        nonlocal last
        frame = waiting.popleft()
        time = None if frame.pts is None else heapq.heappop(stamps)
        if frame.pts is None:
            warn(Kind.ASSUMED(_UNTIMED, fps=float(1 / frame_s)))
        elif time != frame.pts * time_base or (last is not None and time <= last):
            warn(Kind.CHANGED("Timestamps were repeated or out of order, and were repaired."))
        if time is None or (last is not None and time <= last):
            time = Fraction(0) if last is None else last + frame_s
            if last is not None and stamps and last < stamps[0] <= time:
                time = (last + stamps[0]) / 2
        last = time
        if stamps and stamps[0] > time and waiting[0].pts is not None:
            return frame, time, stamps[0] - time
        states_length = frame.duration > 0 and frame.pts is not None
        return frame, time, frame.duration * time_base if states_length else frame_s

    for frame in frames:
        waiting.append(frame)
        if frame.pts is not None:
            heapq.heappush(stamps, frame.pts * time_base)
        if len(waiting) > lookahead:
            yield release()
    while waiting:
        yield release()
