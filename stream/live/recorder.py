"""Writing a video while it is previewed, so that what has been written plays even after a kill."""

import os
import threading
from contextlib import suppress
from pathlib import Path

import av
from av.container import OutputContainer

from ...kernels.errors import OutputError, TonestreamError, UsageError
from ...kernels.notices import Kind
from ..options import Look, OutputOptions, Running
from ..output import cannot_write, check_output
from ..pipeline import map_picture
from ..report import Observer, Report
from ..video.target import plan_target
from .address import is_url
from .feed import Arrival, Feed
from .mailbox import Mailbox
from .output.muxer import Muxer, without_lookahead
from .output.timeline import Timeline
from .takes import MAPPING_ERRORS, TakeMapper

# Formats that need nothing written at the end, and what makes each write a quarter of a second at a time.
_FRAGMENTS = {"movflags": "frag_keyframe+empty_moov+default_base_moof", "frag_duration": "250000"}
_CLUSTERS = {"cluster_time_limit": "250"}
_FORMATS = {
    **{"mp4": _FRAGMENTS, "mov": _FRAGMENTS, "matroska": _CLUSTERS, "webm": _CLUSTERS},
    # Without the delay, late audio, which starts just before zero, would wrap round to 26 hours.
    "mpegts": {"max_delay": "100000"},
    **{name: dict[str, str]() for name in ("nut", "flv", "yuv4mpegpipe")},
}
# The file is written without waiting longer than this for audio, since what waits would be lost in a kill.
_AT_ONCE = {"flush_packets": "1", "max_interleave_delta": "250000"}
_WAITING_BYTES, _WAITING_FRAMES = 128 << 20, (2, 24)


class Recorder:
    """Maps the source's frames for itself, as `convert` would, so it goes on when the preview is held.

    The file is not touched until there is a frame for it.
    """

    def __init__(
        self, path: str, options: OutputOptions, running: Running, report: Report, source: str = ""
    ) -> None:
        if path == "-":
            raise UsageError("--record needs the name of a file.")
        if is_url(path):
            raise UsageError("--record writes a file, and cannot send to an address. Use --output for that.")
        self.path, self._report = path, report
        target = plan_target(path, options)
        if target.format not in _FORMATS:
            raise UsageError(
                f"{path}: {target.format} would not play after a crash. Record .mkv, .mp4, .mov or .ts."
            )
        check_output(path, running.overwrite, [source] if source else [])
        if not os.access(path if os.path.exists(path) else Path(path).parent, os.W_OK):
            raise OutputError(f"{path}: permission to write it is denied. Choose another place or name.")
        # Frames that an encoder holds back would be lost in a kill too.
        self._target, self._running = without_lookahead(target), running
        self.frames = self.dropped = 0
        self.seconds = 0.0
        self.failure: TonestreamError | None = None
        self.is_finished = False
        self._waiting: Mailbox[tuple[Arrival, Look]] = Mailbox()
        self._writing = threading.Lock()
        self._output: tuple[OutputContainer, Muxer] | None = None
        self._timeline = Timeline()

    def add(self, arrival: Arrival, look: Look) -> None:
        """Never waits. A dropped frame leaves the others' times, and the audio, alone."""
        if not self.is_finished:
            fitting = _WAITING_BYTES // sum(plane.nbytes for plane in arrival.picture.frame.planes)
            self._waiting.capacity = min(max(fitting, _WAITING_FRAMES[0]), _WAITING_FRAMES[1])
            self.dropped += self._waiting.put((self._timeline.place(arrival), look)) is not None

    def run(self, feed: Feed, first_look: Look) -> None:
        """Write until `end`. Failing to start is an error; a later failure ends only the recording."""
        mapper = TakeMapper(first_look, self._running, Observer())
        try:
            while (waiting := self._waiting.take()) and not self.is_finished:
                arrival, look = waiting
                with self._writing:
                    if self.is_finished:
                        break
                    muxer = self._output[1] if self._output else self._open(feed)
                try:
                    picture, _ = map_picture(mapper.tuned(arrival.take, look), arrival.picture, muxer.canvas)
                except MAPPING_ERRORS:  # The preview meets the same error, and undoes the change or ends.
                    self.dropped += 1
                    continue
                with self._writing:
                    if not self.is_finished:
                        muxer.write(picture)
                        self.frames, self.seconds = self.frames + 1, muxer.seconds
        except (av.FFmpegError, OSError) as error:
            self._fail(error)
            if self.failure and not self.frames:
                raise self.failure from error
        finally:
            mapper.close()
            self.finish()

    def end(self) -> None:
        """No more frames will be added; `run` returns when it has written those that wait."""
        self._waiting.close()

    def finish(self) -> None:
        """Close the file now, from any thread, without the frames that still wait."""
        self.is_finished = True
        with self._writing:
            output, self._output = self._output, None
            if output is None:
                return
            container, muxer = output
            try:
                muxer.finish()
            except (av.FFmpegError, OSError) as error:
                self._fail(error)
                with suppress(av.FFmpegError, OSError):
                    container.close()

    def _open(self, feed: Feed) -> Muxer:
        check_output(self.path, self._running.overwrite)  # It may have appeared during a wait for the source.
        target, settings = self._target, _FORMATS[self._target.format] | _AT_ONCE
        container = av.open(f"file:{self.path}", "w", format=target.format, container_options=settings)
        muxer = Muxer(container, target, feed, self._timeline.audio, self._running.threads, self._report.warn)
        self._output = container, muxer
        return muxer

    def _fail(self, error: av.FFmpegError | OSError) -> None:
        if self.failure is None:
            self.failure = cannot_write(self.path, OSError(error.errno, error.strerror))
            if self.frames:
                self._report.warn(Kind.DROPPED("The recording has stopped. {cause}", cause=self.failure))
