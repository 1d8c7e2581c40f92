"""Writing the look at one frame as a .cube file."""

from contextlib import closing
from pathlib import Path

from ...kernels.errors import UsageError
from ..colour.cube import Cube
from ..mapper import FrameMapper
from ..options import Options
from ..output import check_output, write_text
from ..report import Report
from ..stills.pattern import files_of
from ..stills.route import names_one_picture
from .devices import host_decoder
from .ignored_options import ignored, input_traits
from .opening import open_source


def write_lut(path: str, target: str, points: int, options: Options, report: Report) -> Cube:
    """The look is that of the first frame that `convert` would write with the same options."""
    running = options.running
    if Path(target).suffix.lower() != ".cube":
        raise UsageError(f"{target}: the table is written as a .cube file. End the name in .cube.")
    check_output(target, running.overwrite, files_of(path))
    report.warn_of(ignored(options, input_traits(path)))
    with (
        open_source(
            path, options.input, report.warn, running.threads, decoder=host_decoder(running)
        ) as source,
        FrameMapper(options.look, running, report, still=names_one_picture(path)) as mapper,
        closing(source.pictures()) as pictures,
    ):
        cube = mapper.tabulate(next(pictures).frame, points)
    write_text(target, cube.text(Path(path).name), running.overwrite)
    return cube
