"""Closed captions are one running text, so those of a frame that is dropped go with one that is not."""

from collections import deque
from collections.abc import Iterator
from fractions import Fraction

from av import VideoFrame

from .decoder import Timed
from .tags import side_data


def captions_of(frame: VideoFrame) -> bytes:
    return frame.opaque if isinstance(frame.opaque, bytes) else bytes(side_data(frame).get("A53_CC") or b"")


class CaptionQueue:
    def __init__(self) -> None:
        self._waiting: deque[tuple[Fraction, bytes]] = deque()

    def noting(self, frames: Iterator[Timed]) -> Iterator[Timed]:
        for timed in frames:
            if captions := captions_of(timed[0]):
                self._waiting.append((timed[1], captions))
            yield timed

    def take_before(self, time_s: Fraction) -> bytes:
        captions = b""
        while self._waiting and self._waiting[0][0] < time_s:
            captions += self._waiting.popleft()[1]
        return captions
