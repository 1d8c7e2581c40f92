"""A batch from its inputs to its summary."""

import json
import os
import secrets
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path

from ....kernels.errors import InputError, OutputError
from ...options import Options
from ...output import PathLike, cannot_write
from ...report import REPORT_VERSION, Observer
from .find import find_sources
from .journal import Journal
from .notes import Notes, size_advice
from .plan import Planned, plan_jobs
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
    options, observer, folder = options or Options(), observer or BatchObserver(), Path(out_dir)
    inputs = list(inputs)
    found, journal = find_sources(inputs, folder), Journal(folder)
    plans = plan_jobs(found.sources, folder, options, video_format, journal)
    if not plans and not found.unreadable:
        reason = (
            f"an earlier batch wrote this into {folder}. To convert it again, choose another --out-dir."
            if found.sources
            else "no picture or video was found. Check the name."
        )
        raise InputError(f"{', '.join(map(str, inputs))}: {reason}")
    summary = BatchResult(ignored=len(found.others))
    waiting = {plan.job.target: plan for plan in plans if not plan.is_finished}
    is_kept = options.output.format != "null"
    if video := next((plan.job for plan in waiting.values() if plan.job.is_video), None):
        from ...colour.display import display_for
        from ...video.target import plan_target

        # One error before the work, rather than one for every video.
        plan_target(os.fspath(video.target), video.options.output, display_for(options.look))
    if waiting and is_kept:
        prepare_folder(folder)

    notes, advises_jpeg = Notes(observer), options.output.format is None

    def warn(message: str) -> None:
        summary.warnings.append(message)
        observer.warn(message)

    def bring_sidecars(source: Path, target: Path) -> None:
        if is_kept:
            copy_sidecars(found.sidecars.get(source, ()), source, target, options, warn)

    def finish(outcome: Outcome) -> None:
        nonlocal advises_jpeg
        summary.outcomes.append(outcome)
        if outcome.status == "failed":
            observer.fail(outcome.error)
        if outcome.report:
            summary.warnings += notes.hear(outcome.source, outcome.report)
        if outcome.status == "converted" and outcome.target and is_kept:
            if advises_jpeg and (advice := size_advice(outcome.source, outcome.target)):
                advises_jpeg = False
                observer.note(advice)
            bring_sidecars(outcome.source, outcome.target)
            try:
                journal.record(waiting[outcome.target].entry)
            except OutputError as error:
                warn(str(error))

    for path, reason in found.unreadable.items():
        finish(Outcome(path, None, "failed", f"{path}: {reason}"))
    for job in (plan.job for plan in plans if plan.is_finished):
        summary.outcomes.append(Outcome(job.source, job.target, "skipped"))
        bring_sidecars(job.source, job.target)
    if names := sorted({path.name for path in found.system_folders}):
        observer.note(f"System and waste folders are left out: {', '.join(names)}.")
    for message in _plan_warnings(plans):
        warn(message)
    jobs = [plan.job for plan in waiting.values()]

    def finish_and_advance(outcome: Outcome) -> None:
        finish(outcome)
        observer.advance()

    if executor is not None:
        run_on(executor, jobs, workers, observer, finish_and_advance)
    else:
        if pictures := [job for job in jobs if not job.is_video]:
            run_pictures(
                pictures, workers or options.running.threads, memory_bytes, observer, finish_and_advance
            )
        videos = [job for job in jobs if job.is_video]
        for number, job in enumerate(videos, 1):  # One by one, since a video fills every core.
            with observer.follow_video(f"{job.source} (video {number} of {len(videos)})") as frames:
                outcome = run_job(job, frames)
            finish(outcome)
    summary.notes = notes.close()
    summary.seconds = time.perf_counter() - started
    return summary


def _plan_warnings(plans: Sequence[Planned]) -> list[str]:
    messages = [
        f"{plan.job.source}: another file has the same stem, so this one becomes {plan.job.target}."
        for plan in plans
        if plan.is_renamed and not plan.is_finished
    ]
    if outdated := [plan.job.target for plan in plans if plan.is_finished and plan.is_outdated]:
        others = f" and {len(outdated) - 1} more" * (len(outdated) > 1)
        messages.append(
            f"{outdated[0]}{others}: the input or the options have changed. Pass --overwrite to redo."
        )
    return messages


def prepare_folder(folder: Path) -> None:
    """One error before the work, rather than one for every file."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Not tempfile's, which on Windows tries name after name where an ACL denies writing.
        trial = folder / f".tonestream-{secrets.token_hex(8)}.part"
        trial.touch(exist_ok=False)
        trial.unlink()
    except FileExistsError:
        raise OutputError(f"{folder}: this is a file. Give a folder for --out-dir.") from None
    except OSError as error:
        raise cannot_write(folder, error) from error
