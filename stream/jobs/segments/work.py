"""Converting a run of consecutive segments through the ordinary pipeline, here or on a worker."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from ....kernels.backend import Backend
from ....kernels.errors import InputError, OutputError
from ...colour.description import Colour
from ...frame import Frame
from ...mapper import FrameMapper
from ...options import Options
from ...output import whole_file
from ...picture import Picture
from ...pipeline import run_pipeline
from ...report import Observer, Report
from ...sink import Sink
from ...source import Source
from ...video.encode.encoder import VideoEncoder
from ...video.overlay.choice import Subtitles
from ...video.source import Opening, VideoSource
from ...video.target import Target
from ..costs import Workload
from ..devices import open_for
from ..opening import is_equirectangular
from . import seams
from .budget import bitrate_share
from .identity import encoder_digest
from .plan import Segment
from .sources import open_midway
from .store import Seam, SegmentSummary, SegmentWriter, read_summary

_TOKEN_POLL_S = 1.0


@dataclass(frozen=True)
class SegmentedJob:
    """All that a worker needs. It pickles."""

    source: str
    options: Options
    target: Target
    opening: Opening | None
    first_colour: Colour
    encoder_digest: str  # Empty where frames are discarded without being encoded.
    content_digest: str
    segments: list[Segment]
    paths: list[Path]
    token: Path
    workload: Workload  # Of all that is left to do, since a worker opens the card only once.
    subtitles: Subtitles | None = None  # To burn in.


class Progress(Observer):
    def reach(self, index: int, frames: int) -> None:
        """So many frames of a segment are done. A segment that is done again counts from 1 again."""


class _BadSeam(Exception):
    pass


def convert_run(job: SegmentedJob, run: range, progress: Progress, *, checks_seam: bool) -> None:
    """Decoding and temporal state go on from one segment to the next; only the encoder starts afresh.

    With `checks_seam`, a run that would not meet the segment before it is warmed on its whole shot instead.
    """
    while run and read_summary(job.paths[run[0]]):  # A worker that died got this far.
        run = run[1:]
    if not run:
        return
    before = read_summary(job.paths[run[0] - 1]) if checks_seam and run[0] else None
    try:
        _convert(job, run, job.segments[run[0]], before, progress)
    except _BadSeam as fault:
        cuts = (at for at in reversed(range(run[0])) if seams.has_cut(read_summary(job.paths[at])))
        is_right_frame = fault.args[0]  # If not, seeking misleads in this file.
        _convert(job, run, job.segments[next(cuts, 0) if is_right_frame else 0], None, progress)


def _convert(
    job: SegmentedJob, run: range, entry: Segment, before: SegmentSummary | None, progress: Progress
) -> None:
    report, options = Report(observer=progress), job.options
    open_with = partial(open_midway, job.source, options, job.target, job.opening, entry, report.warn)
    source, running = open_for(job.workload, open_with, options.running, report)
    if source is None:
        with closing(_RunSink(job, run, None, None, report, before, progress)) as sink:
            return sink.finish()
    display, is_round = job.target.display, is_equirectangular(source)
    with (
        source,
        FrameMapper(options.look, running, report, display=display, equirectangular=is_round) as mapper,
        closing(_RunSink(job, run, source, mapper.backend, report, before, progress)) as sink,
    ):
        mapper.choose_operator(job.first_colour)  # Settings are for the first choice of one pass.
        overlay = job.subtitles.burner(source) if job.subtitles else None
        run_pipeline(sink.select(source), mapper, sink, report, overlay)


class _RunSink(Sink):
    """Sends each picture to its segment. The picture after the run is mapped for its seam, and not kept."""

    def __init__(
        self,
        job: SegmentedJob,
        run: range,
        source: Source | None,
        backend: Backend | None,
        report: Report,
        before: SegmentSummary | None,
        progress: Progress,
    ) -> None:
        self._job, self._run, self._source, self._report = job, run, source, report
        self._before, self._progress, self.colour = before, progress, job.target.colour
        self._index, self._summary, self._backend = run[0], SegmentSummary(), backend
        self._damage: dict[int, tuple[int, bool]] = {}
        self._token_seen = time.monotonic()
        self._files = ExitStack()
        self._open_segment()

    def select(self, source: Source) -> Iterator[Picture]:
        """The pictures that the run needs, with its lead. Runs in the decoder's thread."""
        index, is_leading = self._run[0], self._run[0] > 0
        take_damage = source.take_damage if isinstance(source, VideoSource) else lambda: (0, False)
        with closing(source.pictures()) as pictures:
            for picture in pictures:
                self._check_still_wanted()
                if is_leading and picture.time_s < self._job.segments[index].start_s:
                    yield replace(picture, is_lead=True)
                    continue
                if is_leading:
                    is_leading, _ = False, take_damage()  # The segment before answers for that.
                while index in self._run and self._is_after(index, picture):
                    self._damage[index], index = take_damage(), index + 1
                yield picture
                if index not in self._run:
                    return
        if not is_leading:
            self._damage[index] = take_damage()

    def canvas(self, width: int, height: int) -> Frame:
        return self._encoder.canvas(width, height)

    def write(self, picture: Picture) -> None:
        is_first = self._summary.first is None
        if is_first or self._is_after(self._index, picture):
            frame = picture.frame
            seam = Seam(str(picture.time_s), float(frame.planes[0].mean()) / 2 ** (frame.bit_depth - 8))
            if is_first:
                self._start_at(seam)
            while self._index in self._run and self._is_after(self._index, picture):
                self._finish_segment(seam)
        if self._index in self._run and picture.result:
            self._writer.add(self._encoder.encode(picture))
            self._part.count(picture.result)
            self._progress.reach(self._index, self._part.frames)

    def finish(self) -> None:
        if self._index == self._run[0] and self._summary.first is None:
            self._start_at(None)
        while self._index in self._run:
            self._finish_segment(None)

    def close(self) -> None:
        """A segment in progress is dropped."""
        with suppress(_BadSeam):
            self._files.__exit__(_BadSeam, _BadSeam(), None)

    def _is_after(self, index: int, picture: Picture) -> bool:
        return index + 1 < len(self._job.segments) and picture.time_s >= self._job.segments[index + 1].start_s

    def _start_at(self, seam: Seam | None) -> None:
        self._summary.first = seam
        if self._before and not seams.meets(self._before.following, seam):
            raise _BadSeam(seams.same_frame(self._before.following, seam))

    def _open_segment(self) -> None:
        job, self._part = self._job, Report()
        if self._source is not None:
            threads, warn = job.options.running.threads, self._report.warn
            # A seam is measured on the host, and the segments of every machine must be encoded alike.
            self._encoder = VideoEncoder(
                job.target, self._source, threads, warn, self._backend, host_only=True
            )
            if job.encoder_digest:
                self._open_encoder()
        unfinished = self._files.enter_context(whole_file(job.paths[self._index], overwrite=True))
        self._writer = SegmentWriter(self._files.enter_context(unfinished.open("wb")))

    def _open_encoder(self) -> None:
        job = self._job
        if bitrate := job.target.options.bitrate:
            self._summary.bitrate_share = bitrate_share(
                bitrate, self._encoder.counted_rate(), job.segments, job.paths[: self._index]
            )
        self._encoder.open(share=self._summary.bitrate_share)
        if encoder_digest(self._encoder.context) != job.encoder_digest:
            raise OutputError(
                f"{job.source}: {job.target.encoder} sets itself up differently here, so segments "
                "could not be joined. Install the same PyAV everywhere, and give --threads."
            )

    def _finish_segment(self, following: Seam | None) -> None:
        summary, part = self._summary, self._part
        if part.frames:
            self._writer.add(self._encoder.encode(None))
            summary.light_levels = self._encoder.light_levels
        # The run's warnings and times are passed on with the segment in which they arose.
        part.warnings, part.stage_seconds = self._report.warnings, self._report.stage_seconds
        self._report.stage_seconds = {}
        summary.following, summary.frames, summary.report = following, part.frames, part.to_dict()
        summary.lost_frames, summary.is_damaged = self._damage.get(self._index, (0, False))
        self._writer.finish(summary)
        self._files.close()
        self._index, self._summary = self._index + 1, SegmentSummary(first=following)
        if self._index in self._run:
            self._open_segment()

    def _check_still_wanted(self) -> None:
        """Nothing else can stop a task that a worker has begun."""
        if time.monotonic() - self._token_seen > _TOKEN_POLL_S:
            self._token_seen = time.monotonic()
            if not self._job.token.exists():
                raise InputError(
                    f"{self._job.token.parent}: the job was stopped, or its work folder removed."
                )
