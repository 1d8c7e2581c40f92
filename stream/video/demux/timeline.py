"""Repairing timestamps. Times are exact fractions of a second."""

import heapq
from collections import deque
from collections.abc import Iterable, Iterator
from fractions import Fraction

from av import Packet, VideoFrame

from ....kernels.notices import Kind, Warn

Timed = tuple[VideoFrame, Fraction, Fraction]  # With its time and duration.

_JUMP_FORWARD_S, _JUMP_BACK_S = 10, 1
_UNTIMED = "Frames lack timestamps, and were timed at {fps:.5g} a second. See --fps."


class ClockJumps:
    """Closes the jumps in a broadcast clock, as where two recordings were joined, with all streams in step."""

    def __init__(self, warn: Warn) -> None:
        self._warn = warn
        self._expected_ticks: dict[int, int] = {}
        self._offsets_s: dict[int, Fraction] = {}
        self._latest_offset_s = Fraction(0)

    def mend(self, packet: Packet) -> None:
        if packet.dts is None:
            return
        index, stream = packet.stream_index, packet.stream
        offset = self._offsets_s.get(index, self._latest_offset_s)
        gap_ticks = packet.dts - self._expected_ticks.get(index, packet.dts)
        if stream is not None and stream.type == "subtitle":  # Too sparse to show a jump of its own.
            offset = self._latest_offset_s
        elif index in self._expected_ticks and (gap_ticks or offset):
            gap = gap_ticks * packet.time_base
            if _is_jump(gap + offset):
                # The first stream to jump sets the offset, and the others take it if it fits them.
                offset = self._latest_offset_s = (
                    -gap if _is_jump(gap + self._latest_offset_s) else self._latest_offset_s
                )
                self._warn(Kind.CHANGED("The file's clock jumps; the parts were joined end to end."))
        self._offsets_s[index] = offset
        shift_packet(packet, offset)
        self._expected_ticks[index] = packet.dts + (packet.duration or 0)


def _is_jump(gap_s: Fraction) -> bool:
    return not -_JUMP_BACK_S < gap_s < _JUMP_FORWARD_S


def shift_packet(packet: Packet, offset_s: Fraction) -> None:
    if offset_s:
        ticks = round(offset_s / packet.time_base)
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
