"""One unbroken timeline for an output, from a source that loops, seeks, pauses and reconnects."""

import threading
from dataclasses import replace
from fractions import Fraction

from ...picture import Picture
from ..audio.chunks import AudioQueue, Chunk, samples_in
from ..feed import Arrival

MAX_GAP_S = 10
_WAITING_AUDIO_S = 30


class Timeline:
    """Takes are joined end to end. Audio moves with its pictures, whether or not those are later dropped."""

    def __init__(self) -> None:
        self.audio = AudioQueue(_WAITING_AUDIO_S)
        self._lock = threading.Lock()
        self._last: Arrival | None = None
        self._offset_s = self._end_s = Fraction(0)
        self._held_audio: list[Chunk] | None = None  # During a hold, what follows it, at the source's times.

    def place(self, arrival: Arrival) -> Arrival:
        """The same arrival at its time in the output. Its audio joins `audio`."""
        with self._lock:
            picture, audio = arrival.picture, arrival.audio
            if self._last is None or arrival.take != self._last.take:
                self.audio.take_from(samples_in(self._end_s))
                first = samples_in(picture.time_s)  # Earlier audio would play over the last take.
                audio = [chunk.split(first)[1] for chunk in audio if chunk.end > first]
                self._offset_s = self._end_s - picture.time_s
            elif self._held_audio is not None or picture.time_s + self._offset_s > self._end_s + MAX_GAP_S:
                audio, self._offset_s = [*(self._held_audio or ()), *audio], self._end_s - picture.time_s
            self._held_audio = None
            self.audio.extend(chunk.shifted(samples_in(self._offset_s)) for chunk in audio)
            self._last = self._ending_with(arrival, replace(picture, time_s=picture.time_s + self._offset_s))
            return self._last

    def hold(self, now: float, frame_s: Fraction) -> Arrival | None:
        """The last picture again, whenever the clock has reached another frame."""
        with self._lock:
            if (last := self._last) is None:
                return None
            time_s = last.picture.time_s + int((now - last.ready_at) / frame_s) * frame_s
            if time_s < self._end_s:
                return None
            if self._held_audio is None:
                ahead = self.audio.take_from(samples_in(self._end_s))
                self._held_audio = [chunk.shifted(-samples_in(self._offset_s)) for chunk in ahead]
            picture = replace(last.picture, time_s=time_s, duration_s=frame_s, captions=b"")
            return self._ending_with(last, picture)

    def _ending_with(self, arrival: Arrival, picture: Picture) -> Arrival:
        self._end_s = picture.time_s + picture.duration_s
        return replace(arrival, picture=picture, audio=())
