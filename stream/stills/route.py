"""Whether a name stands for pictures or for a video. Imports nothing heavy."""

from ...kernels.errors import UsageError
from ...operators.registry import EXPANDING
from ..options import Options, OutputOptions
from .catalogue import is_still, still_format
from .pattern import Pattern


def names_pictures(path: str) -> bool:
    return is_still(path) or Pattern.parse(path).digits is not None


def check_gain_map(path: str, output: OutputOptions) -> None:
    if output.gain_map and output.format != "null" and still_format(path, output.format) != "jpeg":
        raise UsageError(f"{path}: --gain-map writes only JPEG. Name a .jpg file, or pass --format jpg.")


def writes_pictures(path: str, options: Options, is_one_picture: bool) -> bool:
    """AVIF is a video format too, and the writer of pictures makes only one frame of 8-bit sRGB."""
    output = options.output
    name = still_format(path, output.format)
    if name != "avif" or Pattern.parse(path).digits is not None:
        return name is not None
    sets_encoder = output.codec or output.preset or output.encoder_options or output.crf is not None
    return is_one_picture and not (
        sets_encoder or (output.bit_depth or 8) > 8 or options.look.operator == EXPANDING
    )
