"""The Python interface for files. Keyword options are the command line's flags, with underscores."""

from __future__ import annotations

import os
from collections.abc import Generator, Mapping
from typing import TYPE_CHECKING, Any, BinaryIO, cast

from .kernels.errors import UsageError
from .keywords import for_gpu, naming_keywords, options_of, refuse_hdr, warning_report
from .stream.arrays import ArrayFormat
from .stream.options import DECLARED, InputOptions
from .stream.output import PathLike
from .stream.report import Observer, Report

if TYPE_CHECKING:
    from .stream.jobs.frames import TimedFrame


def _file_name(role: str, given: object) -> str:
    name = os.fspath(given) if isinstance(given, os.PathLike) else given
    if not isinstance(name, str) or "\0" in name:
        raise UsageError(f"The {role} must be a file name, as a str or a Path, not {name!r:.80}.")
    return name


def convert(
    source: PathLike,
    target: PathLike,
    operator: str = "auto",
    *,
    settings: Mapping[str, object] | None = None,
    observer: Observer | None = None,
    **options: Any,
) -> Report:
    """Tone-map a video, an image sequence or a picture to a file, and return the report."""
    from .stream.jobs.convert import convert as run

    if observer is not None and not isinstance(observer, Observer):
        raise UsageError(
            f"observer must be an instance of a subclass of tonestream.Observer, not {observer!r}."
        )
    names = _file_name("source", source), _file_name("target", target)
    with naming_keywords(*names):
        return run(*names, options_of(operator, settings, options), observer)


def probe(source: PathLike, **options: Any) -> dict[str, Any]:
    """What a file is, and what `convert` would do with these options: the facts that `probe --json` prints."""
    from .stream.jobs.probe import probe as run

    name = _file_name("source", source)
    with naming_keywords(name):
        return run(name, options_of(options.pop("operator", "auto"), options.pop("settings", None), options))


def frames(
    source: PathLike | BinaryIO,
    operator: str = "auto",
    *,
    device: str = "cpu",
    layout: str = "hwc",
    settings: Mapping[str, object] | None = None,
    **options: Any,
) -> Generator[TimedFrame, None, None]:
    """The tone-mapped pictures of a file, a sequence or a binary file object, as pairs (time_s, rgb).

    `rgb` is upright sRGB codes: a NumPy array, or with device="cuda" a CuPy one. With `to`, they are BT.2020
    codes of 16 bits. Closing the generator early frees its threads and files.
    """
    from .stream.jobs.frames import mapped_frames

    names = () if hasattr(source, "read") else (_file_name("source", source),)
    with naming_keywords(*names):
        chosen = options_of(operator, settings, options)
        if stray := [
            name for name, value in options.items() if value is not None and not _is_for_reading(name)
        ]:
            raise UsageError(
                f"The option {stray[0]!r} is for writing files. Leave it out, or use tonestream.convert."
            )
        refuse_hdr(chosen)
        if device not in ("cpu", "cuda"):
            raise UsageError(f'device is "cpu" or "cuda", not {device!r}.')
        form = ArrayFormat(layout, chosen, on_gpu=device == "cuda")
        chosen = for_gpu(chosen) if form.on_gpu else chosen

    def generate() -> Generator[TimedFrame, None, None]:
        with naming_keywords(*names):
            yield from mapped_frames(
                names[0] if names else cast(BinaryIO, source), chosen, form, warning_report()
            )

    return generate()


def _is_for_reading(name: str) -> bool:
    return DECLARED[name].for_frames or name in InputOptions.declared() or name == "decoder"
