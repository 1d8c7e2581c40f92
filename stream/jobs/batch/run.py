"""A batch from its inputs to its summary."""

import json
import os
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path

from ....kernels.errors import InputError, OutputError
from ....kernels.notices import Kind, Notice
from ...options import Options
from ...output import PathLike, cannot_write, trial_file
from ...report import REPORT_VERSION, Observer
from .find import find_sources
from .journal import Journal
from .notes import Notes
from .plan import FileTask, Planned, ignored_by_all, plan_jobs
from .schedule import run_on, run_pictures
from .sidecars import copy_sidecars
from .work import Outcome, run_job

STATUSES = ("converted", "skipped", "failed")
_MAX_REPORT_BYTES = 1 << 28


class BatchObserver(Observer):
    """`begin` and `advance` count files."""

    def fail(self, message: str) -> None:
        pass

    def follow_video(self, title: str) -> AbstractContextManager[Observer]:
        """An observer for one video's frames. Its warnings also reach this one, once the video is done."""
        return nullcontext(Observer())


@dataclass
class BatchResult:
    outcomes: list[Outcome] = field(default_factory=list)
    ignored: int = 0
    seconds: float = 0.0
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # What is routine, each with its count of files.

    def count(self, status: str) -> int:
        return sum(outcome.status == status for outcome in self.outcomes)

    def to_json(self) -> str:
        """The keys of a single conversion's report, summed over the files, and then each file's own."""
        reports = [outcome.report for outcome in self.outcomes if outcome.report]
        stage_seconds: Counter[str] = Counter()
        for report in reports:
            stage_seconds.update(report.stage_seconds)
        files = [
            {
                **(outcome.report.to_dict() if outcome.report else {}),
                "input": os.fspath(outcome.source),
                "output": outcome.target and os.fspath(outcome.target),
                "status": outcome.status,
                "error": outcome.error or None,
            }
            for outcome in sorted(self.outcomes, key=lambda outcome: outcome.source)
        ]
        totals = {
            "version": REPORT_VERSION,
            **{status: self.count(status) for status in STATUSES},
            "ignored": self.ignored,
            "frames": sum(report.frames for report in reports),
            "seconds": self.seconds,
            "operator": ",".join(sorted({report.operator for report in reports})),
            "backend": ",".join(sorted({report.backend for report in reports})),
            "cuts": [],
            "warnings": self.warnings,
            "notes": self.notes,
            "stage_seconds": stage_seconds,
            "solver_cycles": [cycles for report in reports for cycles in report.solver_cycles],
        }
        return json.dumps({**totals, "files": files}, indent=2) + "\n"


def is_batch_report(path: PathLike) -> bool:
    """Whether this file holds what `BatchResult.to_json` gives."""
    try:
        is_small_file = os.path.isfile(path) and os.path.getsize(path) < _MAX_REPORT_BYTES
        return is_small_file and {"version", "files", *STATUSES} <= json.loads(Path(path).read_bytes()).keys()
    except (OSError, ValueError, AttributeError, RecursionError):
        return False


def run_batch(
    inputs: Iterable[PathLike],
    out_dir: PathLike,
    options: Options | None = None,
    observer: BatchObserver | None = None,
    *,
    video_format: str | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    memory_bytes: int | None = None,
) -> BatchResult:
    """Convert files and folders into `out_dir`.

    A given `executor` runs `run_job`, at most `workers` at once, and looks after its own memory.
    """
    started = time.perf_counter()
    options, observer = options or Options(), observer or BatchObserver()
    batch = _Batch(list(inputs), Path(out_dir), options, video_format, observer)
    with batch.holding_folder() as tasks:
        if executor is not None:
            run_on(executor, tasks, workers, observer, batch.finish)
        else:
            if pictures := [task for task in tasks if not task.is_video]:
                run_pictures(
                    pictures, workers or options.running.threads, memory_bytes, observer, batch.finish
                )
            videos = [task for task in tasks if task.is_video]
            for number, task in enumerate(videos, 1):  # One by one, since a video fills every core.
                with observer.follow_video(f"{task.source} (video {number} of {len(videos)})") as frames:
                    outcome = run_job(task, frames)
                batch.finish(outcome, is_counted=False)  # Its bar counted frames.
    batch.result.notes, batch.result.seconds = batch.notes.close(), time.perf_counter() - started
    return batch.result


class _Batch:
    """Plans the files, and keeps account of them wherever they are converted."""

    def __init__(
        self,
        inputs: list[PathLike],
        folder: Path,
        options: Options,
        video_format: str | None,
        observer: BatchObserver,
    ) -> None:
        self._inputs, self._folder, self._options, self._video_format = inputs, folder, options, video_format
        self._found, self._journal = find_sources(inputs, folder), Journal(folder)
        self._observer, self._is_kept = observer, options.output.format != "null"
        self.result = BatchResult(ignored=len(self._found.others))
        self.notes = Notes(observer, self.result.warnings, advises_jpeg=options.output.format is None)

    @contextmanager
    def holding_folder(self) -> Iterator[list[FileTask]]:
        """Settles the files that need no converting, and gives the others."""
        if not os.path.isdir(self._folder):
            self._plan()  # It makes the folder, unless the call is wrong.
        with self._journal.held(self._observer.note):
            tasks = self._plan()
            self._settle_others()
            yield tasks

    def _plan(self) -> list[FileTask]:
        self._plans = plan_jobs(
            self._found.sources, self._folder, self._options, self._video_format, self._journal
        )
        if not self._plans and not self._found.unreadable:
            reason = (
                f"an earlier batch wrote this into {self._folder}. To convert it again, choose another --out-dir."
                if self._found.sources
                else "no picture or video was found. Check the name."
            )
            raise InputError(f"{', '.join(map(str, self._inputs))}: {reason}")
        self._waiting = {plan.job.target: plan for plan in self._plans if not plan.is_finished}
        tasks = [plan.job for plan in self._waiting.values()]
        if video := next((task for task in tasks if task.is_video), None):
            from ...video.target import target_for

            target_for(os.fspath(video.target), video.options)  # One error now, and not one for every video.
        if tasks and self._is_kept:
            prepare_folder(self._folder)
        return tasks

    def _settle_others(self) -> None:
        for path, reason in self._found.unreadable.items():
            self._settle(Outcome(path, None, "failed", f"{path}: {reason}"))
        for task in (plan.job for plan in self._plans if plan.is_finished):
            self._settle(Outcome(task.source, task.target, "skipped"))
        if names := sorted({path.name for path in self._found.system_folders}):
            self._observer.note(f"System and waste folders are left out: {', '.join(names)}.")
        kinds = {plan.job.is_video for plan in self._plans}
        ignored = ignored_by_all(self._options, self._video_format, kinds)
        for notice in (*ignored, *_plan_warnings(self._plans)):
            self.notes.warn(notice)
        if stale := sum(plan.is_stale for plan in self._plans):
            self._observer.note(f"{stale} result(s) are made again, since their sources have changed.")

    def finish(self, outcome: Outcome, is_counted: bool = True) -> None:
        if outcome.report:
            self.notes.hear(outcome.source, outcome.report)
        self._settle(outcome)
        if outcome.status == "converted" and outcome.target and self._is_kept:
            self._journal.record(self._waiting[outcome.target].entry, self.notes.warn)
        if is_counted:
            self._observer.advance()

    def _settle(self, outcome: Outcome) -> None:
        self.result.outcomes.append(outcome)
        if outcome.status == "failed":
            self._observer.fail(outcome.error)
        elif outcome.target and self._is_kept:
            sidecars = self._found.sidecars.get(outcome.source, ())
            copy_sidecars(
                sidecars, outcome.source, outcome.target, self._options, self._journal, self.notes.warn
            )


def _plan_warnings(plans: Sequence[Planned]) -> Iterator[Notice]:
    for job in (plan.job for plan in plans if plan.is_renamed and not plan.is_finished):
        words = "{source}: another file has the same stem, so this one becomes {target}."
        yield Kind.CHANGED(words, source=job.source, target=job.target)
    if outdated := [plan.job.target for plan in plans if plan.is_finished and plan.is_outdated]:
        words = "{target}" + " and {others} more" * (len(outdated) > 1)
        words += ": the input or the options have changed. Pass --overwrite to redo."
        yield Kind.ADVICE(words, target=outdated[0], others=len(outdated) - 1)


def prepare_folder(folder: Path) -> None:
    """One error before the work, rather than one for every file."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        trial_file(folder).unlink()
    except FileExistsError:
        raise OutputError(f"{folder}: this is a file. Give a folder for --out-dir.") from None
    except OSError as error:
        raise cannot_write(folder, error) from error
