"""tonestream batch: files and folders."""

import argparse
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..console import Console, say
from ..kernels.errors import OutputError
from ..stream.jobs.batch.journal import JOURNAL_NAME
from ..stream.jobs.batch.plan import VIDEO_FORMATS
from ..stream.jobs.batch.run import BatchObserver, BatchResult, is_batch_report, prepare_folder, run_batch
from ..stream.jobs.cluster.batch import run_batch_on_cluster
from ..stream.options import InputOptions, Look, OutputOptions
from ..stream.output import check_output, write_text
from ..stream.report import Observer
from ..stream.stills.catalogue import VIDEO_SUFFIXES, is_still, suffix_of
from . import flags

_MAX_FAILURES_LISTED = 10


class _VideoConsole(Console):
    def warn(self, message: str) -> None:
        """The batch repeats it with the file's name."""


class _BatchConsole(Console, BatchObserver):
    def fail(self, message: str) -> None:
        say(f"tonestream: {message}")

    @contextmanager
    def follow_video(self, title: str) -> Iterator[Observer]:
        self.__exit__()  # A terminal shows one bar at a time.
        self.note(title)
        with _VideoConsole(self._quiet) as console:
            yield console


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="IN", help="Pictures, videos, and folders of them")
    parser.add_argument(
        "--out-dir", required=True, metavar="DIR", help="Where outputs go; subfolders are mirrored"
    )
    parser.add_argument(
        "--video-format", metavar="NAME", help=f"For videos: {', '.join(VIDEO_FORMATS)}; the first by default"
    )
    flags.add_flags(parser, Look)
    flags.add_flags(parser, InputOptions)
    flags.add_flags(
        parser,
        OutputOptions,
        format="For pictures: png (the default, but jpg with --gain-map), "
        "jpg, tif, webp, avif, heic, jxl, exr, hdr or pfm",
    )
    flags.add_run_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    options = flags.options_from(arguments)
    if arguments.report:
        _check_report(arguments.report, arguments.out_dir, arguments.inputs, options.running.overwrite)
    with _BatchConsole(arguments.quiet, unit="files", verbose=arguments.verbose) as console:
        summary = (run_batch_on_cluster if options.running.cluster else run_batch)(
            arguments.inputs, arguments.out_dir, options, console, video_format=arguments.video_format
        )
    for outcome in summary.outcomes if arguments.verbose else ():
        console.note(f"{outcome.status}: {outcome.source}" + f" -> {outcome.target}" * bool(outcome.target))
    console.note(_closing_summary(summary))
    if arguments.report:
        if _is_directly_in(arguments.out_dir, arguments.report):
            prepare_folder(Path(arguments.out_dir))  # The batch made none if it had no picture to write.
        write_text(arguments.report, summary.to_json(), overwrite=True)
    return 1 if summary.count("failed") else 0


def _check_report(path: str, out_dir: str, inputs: list[str], overwrite: bool) -> None:
    """A rerun may replace the report of an earlier batch, or the same command could not run twice."""
    # The folders are not searched yet, so whatever could be one of the batch's files is refused.
    for name in (path, os.path.realpath(path)):
        if is_still(name) or suffix_of(name) in VIDEO_SUFFIXES or Path(name).name == JOURNAL_NAME:
            raise OutputError(
                f"{path}: the report could replace one of the batch's files. Give it a name like report.json."
            )
    if os.path.exists(out_dir) or not _is_directly_in(out_dir, path):  # Else the batch creates the folder.
        check_output(path, overwrite or is_batch_report(path), inputs)


def _is_directly_in(folder: str, path: str) -> bool:
    return Path(path).parent.absolute() == Path(folder).absolute()


def _closing_summary(summary: BatchResult) -> str:
    failed = sorted(str(outcome.source) for outcome in summary.outcomes if outcome.status == "failed")
    text = f"{summary.count('converted')} converted, {summary.count('skipped')} skipped, {len(failed)} failed"
    text += f" in {summary.seconds:.1f} s."
    if summary.count("skipped"):
        text += " Skipped files have an output already; --overwrite converts them again."
    if summary.ignored:
        text += f" Neither picture nor video: {summary.ignored}."
    text += "".join(f"\n{line}" for line in summary.notes)
    if failed:
        text += f"\nFailed: {', '.join(failed[:_MAX_FAILURES_LISTED])}" + ", …" * (
            len(failed) > _MAX_FAILURES_LISTED
        )
    return text
