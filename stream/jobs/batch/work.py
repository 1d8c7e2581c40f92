"""One file's conversion."""

from dataclasses import dataclass
from pathlib import Path

from ....kernels.errors import TonestreamError
from ...output import cannot_write
from ...report import Observer, Report
from .plan import FileTask
from .sidecars import keep_date


@dataclass(frozen=True)
class Outcome:
    source: Path
    target: Path | None
    status: str  # "converted", "skipped" or "failed"
    error: str = ""
    report: Report | None = None


def run_job(job: FileTask, observer: Observer | None = None) -> Outcome:
    """Convert one file. A failure is returned, not raised, and names the file."""
    from ..convert import convert  # Late, so that a batch with nothing to do is quick.
    from .unchanged import pass_on

    try:
        if job.options.output.format != "null":
            try:
                job.target.parent.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise cannot_write(job.target.parent, error) from error
        report = pass_on(job, observer) or convert(
            job.source, job.target, job.options, observer, has_plain_name=True
        )
        if job.options.output.format != "null":
            keep_date(job.source, job.target, report.warn)
        return Outcome(job.source, job.target, "converted", report=report)
    except TonestreamError as error:
        message = str(error)
    except Exception as error:  # A fault of ours on one file must not cost the others.
        message = f"unexpected {type(error).__name__}: {error}"
    prefix = "" if message.startswith(f"{job.source}:") else f"{job.source}: "
    return Outcome(job.source, job.target, "failed", prefix + message)
