"""Audio as runs of samples that know their place in time, and the queue in which they wait."""

import threading
from collections import deque
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

SAMPLE_RATE, LAYOUT, SAMPLE_FORMAT = 48_000, "stereo", "fltp"
# A picture comes with the audio until this long after its end, since an encoder needs some in advance.
LEAD_S = 0.1


def samples_in(seconds: float | Fraction) -> int:
    return round(seconds * SAMPLE_RATE)


class Chunk(NamedTuple):
    start: int  # In samples.
    samples: np.ndarray  # float32, a row for each channel.

    @classmethod
    def silence(cls, start: int, end: int) -> "Chunk":
        return cls(start, np.zeros((2, end - start), np.float32))

    @property
    def end(self) -> int:
        return self.start + int(self.samples.shape[1])

    def shifted(self, samples: int) -> "Chunk":
        return Chunk(self.start + samples, self.samples)

    def split(self, at: int) -> tuple["Chunk", "Chunk"]:
        count = min(max(at, self.start), self.end) - self.start
        return Chunk(self.start, self.samples[:, :count]), Chunk(self.start + count, self.samples[:, count:])


class AudioQueue:
    """Never makes a thread wait: beyond `capacity_s`, the oldest audio is lost."""

    def __init__(self, capacity_s: float) -> None:
        self._room = samples_in(capacity_s)
        self._chunks: deque[Chunk] = deque()
        self._lock = threading.Lock()

    def extend(self, chunks: Iterable[Chunk]) -> None:
        with self._lock:
            for chunk in chunks:
                self._chunks.append(chunk)
                self._room -= chunk.end - chunk.start
            while self._room < 0:
                self._pop()

    def take_until(self, end: int) -> list[Chunk]:
        with self._lock:
            taken = []
            while self._chunks and self._chunks[0].start < end:
                before, after = self._pop().split(end)
                taken.append(before)
                if after.samples.size:
                    self._chunks.appendleft(after)
                    self._room -= after.end - after.start
            return taken

    def take_from(self, start: int) -> list[Chunk]:
        with self._lock:
            taken = []
            while self._chunks and self._chunks[-1].end > start:
                before, after = self._chunks.pop().split(start)
                taken.append(after)
                self._room += after.end - after.start
                if before.samples.size:
                    self._chunks.append(before)
            return taken[::-1]

    def _pop(self) -> Chunk:
        chunk = self._chunks.popleft()
        self._room += chunk.end - chunk.start
        return chunk
