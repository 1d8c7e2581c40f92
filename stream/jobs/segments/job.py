"""A segmented job from start to finish: plan or resume, convert what is missing, check the seams, join."""

import os
import tempfile
from collections import Counter
from collections.abc import Callable, Container, Iterable
from contextlib import ExitStack
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path

from ....kernels.errors import InputError, OutputError, UsageError
from ....kernels.notices import Kind
from ....kernels.version import LOOK_VERSION
from ....operators.registry import SDR_DEFAULT
from ...colour.description import Colour
from ...colour.matrices import as_written
from ...operator_choice import OperatorChoice
from ...options import Options
from ...output import check_output, put_in_place
from ...report import Report, stored_notice
from ...source import Source, exact_seconds
from ...stills.catalogue import still_format
from ...video.sink import VideoSink, trial_container
from ...video.source import VideoSource
from ...video.target import target_for
from ..cluster.connection import connect, shared_client
from ..cluster.decoders import convert_side_by_side, count_decoders, even_length_s
from ..opening import open_source, subtitles_to_burn, workload
from . import seams
from .folder import Record, UnreadableRecord, WorkFolder
from .identity import content_digest, encoder_digest, modification_digest, option_digests
from .join import join, merge_reports
from .plan import plan_segments
from .store import SegmentSummary, read_summary
from .work import Progress, SegmentedJob, convert_run

DEFAULT_SEGMENT_S = 60.0
_FLAGS = "--resume, --segment and --cluster"
# Names in a record's identity. The second is from versions that set the encoder up by other rules.
_ENCODER, _FORMER_ENCODER = "the encoder's configuration", "the encoder's setup"
_STARTS_AGAIN = "The unfinished job starts again: {reason}."
_OTHER_ENCODING = (
    "an earlier Tonestream encoded this video with another rate or level, or without its captions or alpha"
)
_OTHER_LOOK = (
    "{count} finished segment(s) are converted again: another version of Tonestream made them "
    "with a different look, and the seam would show."
)
_ONE_WORKER = "One worker converts all of this video, since {reason}."
_STEP = "The brightness steps by {codes:.1f} codes at the seam at {time_s:.2f} s."


def convert_in_segments(path: str, is_piped: bool, options: Options, report: Report) -> None:
    """From a file or a sequence to the video file `report.output`."""
    if is_piped or (os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)):
        raise UsageError(f"{path}: {_FLAGS} read the input more than once. Save it to a file first.")
    running = options.running
    if options.output.format == "null" and running.cluster == "local" and not running.resume:
        with tempfile.TemporaryDirectory() as scratch:
            conversion = _Conversion(path, os.path.join(scratch, "discarded"), options, report)
            with conversion.folder.claimed(scratch):
                return conversion.run()
    format_name = options.output.format
    if report.output == "-" or format_name == "null" or still_format(report.output, format_name):
        raise UsageError(f"{report.output}: {_FLAGS} write a video file. Name one, or leave them out.")
    conversion = _Conversion(path, report.output, options, report)
    folder = conversion.folder
    check_output(report.output, running.overwrite or folder.path.is_dir(), [path])
    with folder.claimed(report.output):
        try:
            conversion.run()
        except BaseException:
            if conversion.is_under_way and folder.has_segments():
                report.observer.note(
                    f"Finished segments are kept in {folder.path}; --resume goes on from them."
                )
            raise
        folder.clear()


class _Conversion:
    def __init__(self, path: str, output: str, options: Options, report: Report) -> None:
        self._path, self._output, self._options, self._report = path, output, options, report
        self._target, self.folder = target_for(report.output, options), WorkFolder(output)
        self.is_under_way = False
        self._decoders = 0  # How many processes convert side by side on the card.

    def run(self) -> None:
        report, options = self._report, self._options
        with report.timing("plan"):
            job, record, frame_estimate = self._prepare()
        if job is None:
            vars(report).update(record.report, warnings=report.warnings)
            report.warn_of(map(stored_notice, record.report["warnings"]))
            return
        finished = [read_summary(path, verify=True) for path in job.paths]
        if count := sum(summary is not None for summary in finished):
            report.observer.note(f"Resuming: {count} of {len(finished)} segments are finished.")
        self.is_under_way = True
        summaries = self._convert_missing(job, record, finished, frame_estimate)
        if self._input_identity().items() - record.identity.items():
            self.folder.clear()
            raise InputError(
                f"{self._path}: it changed while it was converted. Convert it when it is complete."
            )
        merge_reports(summaries, report)
        joined = self.folder.path / "joined"
        with report.timing("join"), self._open_source() as source:
            if job.subtitles:
                job.subtitles.leave_out_of(source)
            join(job.paths, summaries, source, joined, self._target, options.running.threads, report.warn)
        if self._target.format == "null":
            return
        record.joined, record.report = _stamp(joined), report.to_dict()
        self.folder.write_record(record)
        check_output(self._output, options.running.overwrite)
        put_in_place(joined, self.folder.output, options.running.overwrite)

    def _open_source(self) -> Source:
        _, reading, _, running = self._options
        return open_source(self._path, reading, self._report.warn, running.threads, target=self._target)

    def _input_identity(self) -> dict[str, str]:
        return {"the input": content_digest(self._path), "the input's date": modification_digest(self._path)}

    def _prepare(self) -> tuple[SegmentedJob | None, Record, int | None]:
        """Every refusal and warning of one pass comes here, before the work. No job if it is all done."""
        options, report, threads = self._options, self._report, self._options.running.threads
        with self._open_source() as source:
            OperatorChoice(options.look, report.warn, display=self._target.display)(source.colour)
            subtitles = subtitles_to_burn(source, options, report.warn)
            with trial_container(self._target) as container:
                sink = VideoSink(
                    container, self._target, source, threads, report.warn, source.side_streams, report.detail
                )
                encoder = encoder_digest(sink.encoder.context) if sink.encoder.context else ""
            identity = {**self._input_identity(), **option_digests(options), _ENCODER: encoder}
            identity |= {"the subtitle file": subtitles.digest} if subtitles else {}
            record = self._earlier_record(identity, source)
            if record and record.joined and record.joined == _stamp(self.folder.output):
                return None, record, None  # Killed while it was clearing up.
            check_output(self._output, options.running.overwrite)
            work = workload(source, options, self._target)
            if options.running.cluster == "local" and not shared_client.get():
                self._decoders = count_decoders(options.running, work, report)
            if record is None:
                self.folder.clear()
                record = Record(identity, *plan_segments(source, self._segment_length_s(source)))
                self.folder.write_record(record)
            elif record.look_version != LOOK_VERSION:
                self._drop_other_look(record, source.colour)
        job = SegmentedJob(
            os.path.abspath(self._path) if options.running.cluster else self._path,
            options,
            self._target,
            source.opening if isinstance(source, VideoSource) else None,
            source.colour,
            encoder,
            identity["the input"],
            record.segments,
            self.folder.segment_paths(record),
            self.folder.token,
            work,
            subtitles,
        )
        return job, record, source.frame_estimate

    def _segment_length_s(self, source: Source) -> Fraction:
        asked_s = self._options.running.segment
        length_s = exact_seconds(asked_s or DEFAULT_SEGMENT_S)
        if self._decoders > 1 and source.duration_s and not asked_s:
            return even_length_s(source.duration_s, self._decoders, length_s)
        return length_s

    def _earlier_record(self, identity: dict[str, str], source: Source) -> Record | None:
        """Finished segments are never mixed with others, and only --overwrite throws them away."""
        options, output = self._options, self._report.output
        if options.running.overwrite and not options.running.resume:
            return None
        try:
            record = self.folder.read_record()
            if record and _FORMER_ENCODER in record.identity:
                former = record.identity.pop(_FORMER_ENCODER)
                record.identity[_ENCODER] = identity[_ENCODER]
                is_stale = former != identity[_ENCODER] or source.has_captions or source.has_alpha
                if is_stale and record.identity == identity:
                    self._report.warn(Kind.FALLBACK(_STARTS_AGAIN, reason=_OTHER_ENCODING))
                    return None
            if record is None or record.identity == identity:
                return record
            changed = [
                name for name in identity | record.identity if record.identity.get(name) != identity.get(name)
            ]
            reason = f"{min(changed, key=lambda name: 'encoder' in name)} has changed"  # The encoder follows options.
        except UnreadableRecord as error:
            reason = str(error)
        if self.folder.has_segments():
            if not options.running.overwrite:
                raise OutputError(
                    f"{output}: the unfinished job cannot be resumed: {reason}.\n"
                    f"Pass --overwrite to start again, or delete {self.folder.path}."
                )
            self._report.warn(Kind.FALLBACK(_STARTS_AGAIN, reason=reason))
        return None

    def _drop_other_look(self, record: Record, colour: Colour) -> None:
        """SDR that passes through as it is has the same look in every version."""
        passes_through = colour.is_sdr and as_written(colour, self._target.colour) == self._target.colour
        stale = [
            path
            for path in self.folder.segment_paths(record)
            if (summary := read_summary(path))
            and not (passes_through and summary.report.get("operator") == SDR_DEFAULT)
        ]
        if stale:
            self._report.warn(Kind.FALLBACK(_OTHER_LOOK, count=len(stale)))
        for path in stale:  # Before the record, which would vouch for them.
            path.unlink()
        record.look_version = LOOK_VERSION
        self.folder.write_record(record)

    def _convert_missing(
        self,
        job: SegmentedJob,
        record: Record,
        finished: list[SegmentSummary | None],
        frame_estimate: int | None,
    ) -> list[SegmentSummary]:
        missing = [index for index, summary in enumerate(finished) if summary is None]
        progress, left = _Progress(self._report), job.workload.frames * len(missing) / len(finished)
        job = replace(job, workload=job.workload._replace(frames=left))
        starts = [index for index in missing if job.segments[index].stands_alone]
        with ExitStack() as stack:
            convert: Callable[..., None] = partial(_convert_here, job, progress)
            is_spread = bool(self._options.running.cluster and missing)
            if is_spread and self._decoders > 1:
                convert = partial(convert_side_by_side, self._decoders, job, progress)
                # One long run for each, since every run begins with a lead.
                starts = [
                    starts[len(starts) * at // self._decoders] for at in range(self._decoders) if starts
                ]
            elif is_spread:
                from ..cluster.segments import check_workers, convert_remotely

                client = stack.enter_context(connect(self._options.running, self._report.observer))
                check_workers(client, job)
                convert = partial(convert_remotely, client, job, progress)
            later = job.segments[1:]
            if is_spread and later and not any(segment.stands_alone for segment in later):
                reason = record.obstacle or "its key frames are too far apart"
                self._report.warn(Kind.FALLBACK(_ONE_WORKER, reason=reason))
            done = sum(summary.frames for summary in finished if summary)
            self._report.observer.begin(frame_estimate and max(frame_estimate - done, 1))
            for index in missing:
                job.paths[index].unlink(missing_ok=True)
            convert(_runs(missing, set(starts) if is_spread else ()), checks_seam=not is_spread)
            return self._mend_seams(job, convert)

    def _mend_seams(self, job: SegmentedJob, convert: Callable[..., None]) -> list[SegmentSummary]:
        redone: set[int] = set()
        while True:
            summaries = [_summary(path) for path in job.paths]
            sides = {
                at: (summaries[at - 1].following, summaries[at].first) for at in range(1, len(summaries))
            }
            bad = [at for at, pair in sides.items() if not seams.meets(*pair)]
            runs: list[range] = []
            for at in bad:
                # With a segment between two runs, each has a finished one to check itself against.
                if at not in redone and not (runs and at <= runs[-1].stop):
                    runs.append(seams.faulty_run(summaries, at))
            if not runs:
                break
            indices = [index for run in runs for index in run]
            self._report.observer.note(f"Converting {len(indices)} segment(s) again, so that no seam shows.")
            redone.update(run.start for run in runs)
            for index in indices:
                job.paths[index].unlink()
            convert(runs, checks_seam=True)
        for at in bad:
            time_s = float(job.segments[at].start_s)
            if not seams.same_frame(*sides[at]):
                raise InputError(
                    f"{self._path}: it cannot be split at {time_s:.2f} s. Convert it in one pass."
                )
            self._report.warn(Kind.CHANGED(_STEP, codes=seams.step(*sides[at]), time_s=time_s))
        return summaries


class _Progress(Progress):
    """One count for all segments, in which a frame that is converted twice counts once."""

    def __init__(self, report: Report) -> None:
        self._report, self.note, self.warn = report, report.observer.note, report.warn  # type: ignore[method-assign, assignment]
        self._frames: Counter[int] = Counter()

    def reach(self, index: int, frames: int) -> None:
        if (gained := frames - self._frames[index]) > 0:
            self._frames[index] = frames
            self._report.advance(gained)


def _convert_here(job: SegmentedJob, progress: Progress, runs: list[range], *, checks_seam: bool) -> None:
    for run in runs:
        convert_run(job, run, progress, checks_seam=checks_seam)


def _runs(indices: Iterable[int], starts: Container[int]) -> list[range]:
    runs: list[range] = []
    for index in indices:
        continues = runs and runs[-1].stop == index and index not in starts
        runs.append(range(runs.pop().start if continues else index, index + 1))
    return runs


def _summary(path: Path) -> SegmentSummary:
    if summary := read_summary(path):
        return summary
    raise OutputError(f"{path}: this finished segment cannot be read. Check the storage, then --resume.")


def _stamp(path: Path) -> list[int]:
    return [path.stat().st_size, path.stat().st_mtime_ns] if path.exists() else []
