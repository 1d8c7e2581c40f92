"""Reading any picture file as a Still."""

import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...kernels.errors import InputError
from ...kernels.notices import Kind
from ..frame import Frame
from ..options import InputOptions
from ..output import PathLike
from .alpha import settle_alpha
from .catalogue import FORMATS, format_function, input_format
from .formats.photo import has_gain_map
from .gain_maps.gains import BadGainMap, GainMap
from .gain_maps.heif_items import Items
from .gain_maps.read import read_gain_map
from .limits import check_size
from .metadata.inventory import take_inventory
from .metadata.layout import Data, mapped
from .metadata.loss import Loss
from .planes import orient, resize_plane
from .still import Refusal, Still, Stored, damaged, printable

_MAX_PIXEL_ASPECT = 16
_GAIN_MAP_FORMATS = ("jpeg", "heif", "avif")
_BASE_IS_USED = Kind.DROPPED(
    "It has an HDR gain map; its SDR base, the rendition meant for SDR screens, is used. "
    "--gain-map keeps the HDR in a JPEG."
).routine("the SDR picture is used, and --gain-map would keep the HDR.")


def read_still(
    path: PathLike,
    *,
    flatten: bool = False,
    options: InputOptions | None = None,
    keeps_hdr: bool = False,
    may_hide_all: Callable[[], bool] = bool,
) -> Still:
    """Read a picture, or raise InputError. With `flatten` it is laid over black and has no alpha.

    Of the `options`, only those that steer decoding are heeded here. Such a colour fact has its flag as its origin.
    A gain map is read, but not applied, for `from_gain_map` or if the caller `keeps_hdr`.
    """
    file, options = Path(path), options or InputOptions()
    try:
        status = file.stat()
        if not stat.S_ISREG(status.st_mode):
            raise Refusal("this is not an ordinary file. Give the name of a picture.")
        file.open("rb").close()
        if status.st_size == 0:
            raise damaged("the file is empty")
        format_name = input_format(file)
        if format_name is None:
            raise Refusal("this is not a picture in a known format. Export it as EXR, TIFF, PNG or JPEG.")
        stored, is_map_refused = _read_stored(file, format_name, options)
        if options.layer and format_name != "exr":
            stored.warn(Kind.IGNORED("--layer was ignored, since only an EXR's layers can be chosen."))
        with mapped(file) as data:
            take_inventory(data, format_name, stored)
            gain_map = None
            if is_map_refused:
                _give_up_gain_map(stored, "its description is damaged")
            elif keeps_hdr or options.from_gain_map:
                gain_map = _usable_gain_map(data, format_name, stored, options.from_gain_map)
            elif format_name in _GAIN_MAP_FORMATS and has_gain_map(file):
                _drop_gain_map(stored)
        settle_alpha(stored, flatten, may_hide_all)
        return _finish(stored, format_name, gain_map)
    except Refusal as refusal:
        raise InputError(f"{path}: {printable(str(refusal))}") from refusal
    except UnicodeDecodeError as error:  # From the decoders' bindings.
        raise InputError(f"{path}: {damaged('a name in its header is not text')}") from error
    except MemoryError as error:
        raise InputError(
            f"{path}: the picture is too large for the memory here, or its header is damaged."
        ) from error
    except OSError as error:
        raise InputError(
            f"{path}: cannot read: {error.strerror or error}. Check the name and permissions."
        ) from error


def _read_stored(file: Path, format_name: str, options: InputOptions) -> tuple[Stored, bool]:
    """And whether its gain map had to be hidden, since a decoder may refuse a whole file for a bad one."""
    format = FORMATS[format_name]
    read, arguments = format_function(format.reader), [options] * format.takes_options
    try:
        return read(file, *arguments), False
    except Refusal:
        if format_name not in ("heif", "avif"):
            raise
        with suppress(BadGainMap, Refusal), tempfile.TemporaryDirectory(prefix="tonestream-") as folder:
            if base := Items(file.read_bytes()).without_gain_map():
                (copy := Path(folder, "base")).write_bytes(base)
                return read(copy, *arguments), True
        raise


def _usable_gain_map(data: Data, format_name: str, stored: Stored, is_expected: bool) -> GainMap | None:
    try:
        gain_map = read_gain_map(data, format_name, stored)
    except BadGainMap as cause:
        _give_up_gain_map(stored, str(cause))
        return None
    if gain_map is None and is_expected:
        stored.warn(
            Kind.IGNORED("--from-gain-map was ignored, since the picture has no gain map that is known here.")
        )
    if gain_map and not gain_map.planes and not is_expected:
        _drop_gain_map(stored)
    return gain_map if gain_map and gain_map.planes else None


def _give_up_gain_map(stored: Stored, cause: str) -> None:
    template = "Its gain map is unusable ({cause}), so only the base picture is used."
    stored.warn(Kind.DAMAGED(template, cause=cause))
    stored.is_sdr_base = stored.colour.is_sdr


def _drop_gain_map(stored: Stored) -> None:
    if stored.colour.is_sdr:
        stored.is_sdr_base = True
        stored.warn(_BASE_IS_USED)
    else:
        lost = (*stored.metadata.lost, Loss("the gain map down to SDR", is_content=True))
        stored.metadata = replace(stored.metadata, lost=lost)


def _finish(stored: Stored, format: str, gain_map: GainMap | None) -> Still:
    height, width = stored.channels[0].shape
    aspect = stored.pixel_aspect
    if 1 / _MAX_PIXEL_ASPECT <= aspect <= _MAX_PIXEL_ASPECT and abs(aspect - 1) > 0.01:
        # Stretching, where squeezing would lose detail.
        width, height = round(width * max(aspect, 1)), round(height / min(aspect, 1))
        check_size(width, height)
        size = f"{width}×{height}"
        stored.warn(Kind.CHANGED("Its pixels are not square, so it was stretched to {size}.", size=size))

    def upright(plane: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(orient(resize_plane(plane, width, height), stored.orientation))

    planes = [upright(channel) for channel in stored.channels]
    red, green, blue = planes * (3 // len(planes))
    frame = Frame((red, green, blue), stored.colour, stored.bit_depth or 8 * red.itemsize)
    alpha = None if stored.alpha is None else upright(stored.alpha)
    notes = tuple(stored.notes)
    return Still(
        frame,
        alpha,
        stored.metadata,
        notes,
        stored.origins,
        format,
        gain_map,
        stored.is_sdr_base,
        stored.has_alpha,
        stored.is_recoded,
    )
