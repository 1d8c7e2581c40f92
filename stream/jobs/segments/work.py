"""Converting a run of consecutive segments through the ordinary pipeline, here or on a worker."""

from __future__ import annotations

import io
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
from av import Packet
from av.container import OutputContainer

from ....kernels.errors import InputError, OutputError
from ...frame import Frame
from ...mapper import FrameMapper, default_operator
from ...options import Options
from ...output import whole_file
from ...pipeline import Picture, run_pipeline
from ...report import Observer, Report
from ...video.encoders import Target
from ...video.pyav import LENIENT_TAGS
from ...video.sink import VideoSink
from . import seams
from .identity import encoder_digest
from .plan import LEAD_S, Segment
from .sources import Opening, Source, open_midway, take_damage
from .store import Seam, SegmentWriter, Summary, read_summary

_TOKEN_POLL_S = 1.0


@dataclass(frozen=True)
class Job:
    """All that a worker needs. It pickles."""

    source: str
    options: Options
    target: Target
    opening: Opening | None
    first_default_operator: str
    encoder_digest: str
    content_digest: str
    segments: list[Segment]
    paths: list[Path]
    token: Path


class Progress(Observer):
    def reach(self, index: int, frames: int) -> None:
        """So many frames of a segment are done. A segment that is done again counts from 1 again."""


class _BadSeam(Exception):
    pass


@contextmanager
def unwritten_container(target: Target) -> Iterator[OutputContainer]:
    """An encoder that is added to this is set up just as for the output."""
    container = av.open(io.BytesIO(), "w", format=target.format, **LENIENT_TAGS)
    try:
        yield container
    finally:
        with suppress(av.FFmpegError):
            container.close()


def convert_run(job: Job, run: range, progress: Progress, *, checks_seam: bool) -> None:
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


def _convert(job: Job, run: range, entry: Segment, before: Summary | None, progress: Progress) -> None:
    report, options, from_s = Report(observer=progress), job.options, entry.start_s - LEAD_S
    with ExitStack() as stack:
        if source := open_midway(job.source, options, report, job.opening, from_s, entry.seek_s):
            stack.push(source)
        sink = stack.enter_context(closing(_RunSink(job, run, source, report, before, progress)))
        if source is not None:
            if options.operator == "auto" and default_operator(source.colour) != job.first_default_operator:
                options = replace(options, settings={})  # They were for the kind of video that came first.
            mapper = stack.enter_context(FrameMapper(options, report))
            run_pipeline(sink.select(source), mapper, sink, source.threads)
        sink.finish()


class _RunSink:
    """Sends each picture to its segment. The picture after the run is mapped for its seam, and not kept."""

    def __init__(
        self,
        job: Job,
        run: range,
        source: Source | None,
        report: Report,
        before: Summary | None,
        progress: Progress,
    ) -> None:
        self._job, self._run, self._source, self._report = job, run, source, report
        self._before, self._progress, self.colour = before, progress, job.target.colour
        self._index, self._summary, self._frames_before = run[0], Summary(), 0
        self._stage_seconds: dict[str, float] = {}
        self._damage: dict[int, tuple[int, bool]] = {}
        self._token_seen = time.monotonic()
        self._files = ExitStack()
        self._open_segment()

    def select(self, source: Source) -> Iterator[Picture]:
        """The pictures that the run needs, its lead with negative times. Runs in the decoder's thread."""
        index, is_leading = self._run[0], self._run[0] > 0
        with closing(source.pictures()) as pictures:
            for picture in pictures:
                self._check_still_wanted()
                if is_leading and picture.time_s < self._job.segments[index].start_s:
                    yield replace(picture, time_s=Fraction(-1))
                    continue
                if is_leading:
                    is_leading, _ = False, take_damage(source)  # The segment before answers for that.
                while index in self._run and self._is_after(index, picture):
                    self._damage[index], index = take_damage(source), index + 1
                yield picture
                if index not in self._run:
                    return
        if not is_leading:
            self._damage[index] = take_damage(source)

    def canvas(self, width: int, height: int) -> tuple[Frame, Any]:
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
        if self._index in self._run:
            self._encoder.write(picture)
            self._summary.frames += 1
            self._progress.reach(self._index, self._summary.frames)

    def write_packets(self, packets: list[Packet]) -> None:
        pass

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
        job = self._job
        with ExitStack() as files:
            partial = files.enter_context(whole_file(job.paths[self._index], overwrite=True))
            self._writer = SegmentWriter(files.enter_context(partial.open("wb")))
            if self._source is not None:
                container = files.enter_context(unwritten_container(job.target))
                tap: Any = _PacketTap(container, self._writer.add)
                self._encoder = VideoSink(
                    tap, job.target, self._source, job.options, Report(), picture_only=True
                )
                if encoder_digest(container.streams.video[0]) != job.encoder_digest:
                    raise OutputError(
                        f"{job.source}: {job.target.encoder} sets itself up differently here, so segments "
                        "could not be joined. Install the same PyAV everywhere, and give --threads."
                    )
            self._files = files.pop_all()

    def _finish_segment(self, following: Seam | None) -> None:
        summary = self._summary
        if summary.frames:
            self._encoder.finish()
        summary.following, summary.report = following, self._take_report(summary.frames)
        summary.lost_frames, summary.is_damaged = self._damage.get(self._index, (0, False))
        self._writer.finish(summary)
        self._files.close()
        self._index, self._summary = self._index + 1, Summary(first=following)
        if self._index in self._run:
            self._open_segment()

    def _take_report(self, frames: int) -> dict[str, Any]:
        """This segment's share of the run's report."""
        report, first, earlier = self._report, self._frames_before, self._stage_seconds
        self._frames_before, self._stage_seconds = first + frames, dict(report.stage_seconds)
        return {
            **{name: getattr(report, name) for name in ("width", "height", "operator", "backend")},
            "warnings": list(report.warnings),
            "cuts": [cut - first for cut in report.cuts if first <= cut < first + frames],
            "solver_cycles": report.solver_cycles[first : first + frames],
            "stage_seconds": {name: sum - earlier.get(name, 0) for name, sum in self._stage_seconds.items()},
        }

    def _check_still_wanted(self) -> None:
        """Nothing else can stop a task that a worker has begun."""
        if time.monotonic() - self._token_seen > _TOKEN_POLL_S:
            self._token_seen = time.monotonic()
            if not self._job.token.exists():
                raise InputError(
                    f"{self._job.token.parent}: the job was stopped, or its work folder removed."
                )


class _PacketTap:
    """Stands in for a container, and takes the packets that would go into it."""

    def __init__(self, container: OutputContainer, take: Callable[[Packet], None]) -> None:
        self.add_stream, self.mux = container.add_stream, take

    def start_encoding(self) -> None:
        pass
