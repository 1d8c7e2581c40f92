"""A source's mapped pictures as arrays, for a caller's own loop."""

from collections.abc import Generator
from contextlib import closing
from typing import Any, BinaryIO, NamedTuple

from ...kernels.notices import Kind
from ..arrays import ArrayFormat
from ..options import Options
from ..picture import Picture
from ..pipeline import mapped_items
from ..report import Report
from ..stills.route import names_one_picture
from .inputs import path_or_pipe
from .opening import open_for_mapping


class TimedFrame(NamedTuple):
    time_s: float
    rgb: Any  # A NumPy or CuPy array.


def mapped_frames(
    source: str | BinaryIO, options: Options, form: ArrayFormat, report: Report
) -> Generator[TimedFrame, None, None]:
    """The pictures that `convert` would write as PNG, with any alpha laid over black."""
    with path_or_pipe(source) as (path, pipe):
        is_one_picture = pipe is None and names_one_picture(path)
        options = options.having(start=0, duration=None) if is_one_picture else options
        canvas_for = form.canvas_in_any_thread()
        with (
            open_for_mapping(path, options, report, is_one_picture, pipe=pipe) as (opened, mapper),
            closing(mapped_items(opened.pictures(), mapper, form.colour, canvas_for, report)) as pictures,
        ):
            for picture in pictures:
                assert isinstance(picture, Picture)
                frame = picture.frame
                if picture.alpha is not None:
                    from ..video.decode.alpha import lay_over_black

                    report.warn(
                        Kind.DROPPED("The video's alpha is dropped, and its frames are laid over black.")
                    )
                    lay_over_black(frame := frame.on_host(mapper.backend), picture.alpha)
                yield TimedFrame(float(picture.time_s), form.array_of(frame))
