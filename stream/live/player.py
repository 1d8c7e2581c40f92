"""A file played at its own rate, with pause, seek and loop."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial

from ...kernels.errors import UsageError
from ...kernels.notices import Kind, Warn
from ..ahead import ahead
from ..decoder_choice import DecoderChoice
from ..jobs.opening import open_source
from ..options import InputOptions
from ..source import Source
from .audio.decoder import NO_AUDIO, AudioChoice
from .audio.file import file_audio
from .feed import Arrival, Feed, Pace

_SLIPS_WORTH_A_WARNING = 5


class Player(Feed):
    """Opening checks the file. Positions count from `options.start`."""

    def __init__(
        self,
        path: str,
        options: InputOptions,
        warn: Warn,
        threads: int | None,
        loop: bool,
        decoder: DecoderChoice,
        audio: AudioChoice = NO_AUDIO,
    ) -> None:
        self._open = partial(open_source, path, warn=warn, threads=threads, decoder=decoder)
        source = self._open(options)
        is_picture = source.side_streams is None and source.frame_estimate == 1
        super().__init__(path, "picture" if is_picture else "file")
        self._options, self._warn, self._loops = options, warn, loop and not is_picture
        self._unplayed: Source | None = source
        self.geometry, self.rate, self.time_base = source.geometry, source.rate, source.time_base
        self.colour, self.colour_facts = source.colour, source.colour_facts
        streams = source.side_streams
        track = audio.find_track(streams.container, streams.video, warn) if streams else None
        self._audio_index, self.has_audio = track.index if track else None, track is not None
        self.duration_s = float(source.duration_s) if source.duration_s else None
        self._changed = threading.Condition()
        self._sought_s: float | None = 0.0
        self._take = 0

    def stop(self) -> None:
        with self._changed:
            super().stop()
            self._changed.notify()

    def pause(self, is_paused: bool) -> None:
        """Playing a file that has ended starts it again."""
        with self._changed:
            self.is_paused = is_paused
            if not is_paused and self.state == "ended" and self._sought_s is None:
                self._sought_s = 0.0
            self._changed.notify()

    def seek(self, position_s: float) -> None:
        with self._changed:
            self._sought_s = position_s
            self._changed.notify()

    def run(self, deliver: Callable[[Arrival], None]) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(self._is_called_away)
                if self._sought_s is None or self._stopping.is_set():
                    return
                position_s, self._sought_s, self.state = self._sought_s, None, "playing"
            if self._play(position_s, deliver):
                with self._changed:
                    self.state = "ended"

    def _is_called_away(self) -> bool:
        return self._sought_s is not None or self._stopping.is_set()

    def _play(self, position_s: float, deliver: Callable[[Arrival], None]) -> bool:
        """Whether the end was reached."""
        pace, elapsed_s = Pace(), 0.0
        decode: Callable[[], Iterator[Arrival]] = partial(self._decode, position_s)
        if self._loops:  # Refilling the decoder at the seam can take longer than one queue lasts.
            decode = partial(ahead, decode, "decode")
        with closing(ahead(decode, "play")) as arrivals:
            for index, arrival in enumerate(arrivals):
                # The first frame is shown even in a pause, since it is the one that was sought.
                if index and not self._wait_until(elapsed_s, pace):
                    return False
                deliver(replace(arrival, ready_at=time.monotonic()))
                if not index:
                    pace.wait_s(0.0)
                elapsed_s += float(arrival.picture.duration_s)
                if pace.slips == _SLIPS_WORTH_A_WARNING:
                    self._warn(
                        Kind.FALLBACK("The file cannot be decoded at its own rate here, so it plays slowly.")
                    )
        return True

    def _wait_until(self, elapsed_s: float, pace: Pace) -> bool:
        with self._changed:
            while not self._is_called_away():
                if self.is_paused:
                    pace.restart()
                    self._changed.wait()
                elif not self._changed.wait(pace.wait_s(elapsed_s)):
                    return True
        return False

    def _decode(self, position_s: float) -> Iterator[Arrival]:
        while True:
            source, position_s = self._open_at(position_s)
            self._take += 1
            take = self._take
            with (
                source,
                closing(source.pictures()) as pictures,
                file_audio(source.side_streams, self._audio_index) as audio_for,
            ):
                for picture in pictures:
                    yield Arrival(picture, take, 0.0, position_s + float(picture.time_s), audio_for(picture))
            if not self._loops:
                return
            position_s = 0.0

    def _open_at(self, position_s: float) -> tuple[Source, float]:
        """A position beyond the last frame, as where the audio runs on, moves back until there is one."""
        source, self._unplayed = self._unplayed, None
        if source is not None and not position_s:
            return source, 0.0
        options, step_s = self._options, float(1 / self.rate)
        position_s = max(min(position_s, (self.duration_s or 0.0) - step_s), 0.0)
        while True:
            left_s = options.duration and options.duration - position_s
            rest = replace(options, start=round(options.start + position_s, 6), duration=left_s)
            try:
                return self._open(rest), position_s
            except UsageError:
                if not position_s:
                    raise
                position_s, step_s = max(position_s - step_s, 0.0), step_s * 4
