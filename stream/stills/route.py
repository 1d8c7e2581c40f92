"""Whether a name stands for pictures or for a video. Imports nothing heavy."""

from ...kernels.errors import UsageError
from ...kernels.notices import Kind
from ...operators.registry import EXPANDING
from ..options import Options, OutputOptions
from ..report import Report
from .catalogue import is_still, still_format
from .pattern import Pattern


def names_pictures(path: str) -> bool:
    return is_still(path) or Pattern.parse(path).digits is not None


def names_one_picture(path: str) -> bool:
    return is_still(path) and Pattern.parse(path).digits is None


def names_one_file(target: str, one_picture: str | None) -> bool:
    """For the result of one picture, a name is taken as it stands unless it plainly asks for a number."""
    pattern = Pattern.parse(target)
    if pattern.digits is None or one_picture is None:
        return pattern.digits is None
    return pattern.may_be_words or Pattern.in_name(one_picture).digits is not None


def report_real_name(report: Report, pattern: Pattern, first_number: int) -> None:
    """Once a sequence is written, where its pattern does not show what its files are called."""
    first = str(pattern.path(first_number))
    if pattern.may_be_words:
        template = "{name} is read as the name of a numbered sequence, whose first file is {first}."
        report.warn(Kind.ADVICE(template, name=report.output, first=first))
    if report.frames == 1:
        report.output = first


def check_gain_map(path: str, output: OutputOptions) -> None:
    if output.gain_map and output.format != "null" and still_format(path, output.format) != "jpeg":
        raise UsageError(f"{path}: --gain-map writes only JPEG. Name a .jpg file, or pass --format jpg.")


def writes_pictures(path: str, options: Options, is_one_picture: bool) -> bool:
    """AVIF is a video format too, and the writer of pictures makes only one frame, of 8-bit sRGB or of HDR."""
    output = options.output
    name, pattern = still_format(path, output.format), Pattern.parse(path)
    if name != "avif" or (pattern.digits is not None and not (is_one_picture and pattern.may_be_words)):
        return name is not None
    sets_encoder = output.codec or output.preset or output.encoder_options or output.crf is not None
    is_deep = (output.bit_depth or 8) > 8 or options.look.operator == EXPANDING
    return is_one_picture and not (sets_encoder or (is_deep and output.to == "sdr"))
