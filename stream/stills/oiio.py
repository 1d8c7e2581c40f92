"""OpenImageIO, with its failures turned into exceptions."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import OpenImageIO
from PIL.ExifTags import Base

from .exif import describe_capture
from .limits import check_size
from .still import Metadata, Refusal, damaged

library: Any = OpenImageIO  # Its stubs reject the strings that it takes for types.
_EXIF_NAMES = "Make Model Artist Copyright ImageDescription DateTime Software DocumentName HostComputer"
_TEXT_TAGS = {name: Base[name] for name in _EXIF_NAMES.split()}
_TEXT_TAGS |= {"cameraMake": Base.Make, "cameraModel": Base.Model}


@contextmanager
def plain_name(path: Path) -> Iterator[str]:
    """An absolute name for `path` in valid UTF-8, the only kind that the bindings take."""
    name = os.path.abspath(path)
    if name == name.encode(errors="replace").decode():
        yield name
        return
    with tempfile.TemporaryDirectory(prefix="tonestream-") as folder:
        link = os.path.join(folder, "picture")
        os.symlink(name, link)
        yield link


@contextmanager
def open_picture(path: Path, **settings: int) -> Iterator[Any]:
    """An ImageInput. `settings` are the library's "oiio:" hints."""
    config = library.ImageSpec()
    for name, value in settings.items():
        config[f"oiio:{name}"] = value
    with plain_name(path) as name:
        reader = library.ImageInput.open(name, config)
        if reader is None:
            raise damaged(last_error(library, name))
        try:
            yield reader
        finally:
            reader.close()
            reader.geterror()  # An error that is never fetched is printed at exit.


def read_channels(reader: Any, path: Path, first: int, stop: int, dtype: str) -> np.ndarray:
    """Channels `first` up to `stop` of the current part, as (channel, row, column) views."""
    spec = reader.spec()
    check_size(spec.width, spec.height, path.stat().st_size)
    if spec.depth > 1:
        raise damaged("it is a volume")
    pixels = reader.read_image(reader.current_subimage(), 0, first, stop, dtype)
    if pixels is None or reader.has_error:
        raise damaged(last_error(reader, os.path.abspath(path)))
    return np.moveaxis(pixels.reshape(spec.height, spec.width, -1), 2, 0)


def read_capture(spec: Any) -> Metadata:
    """From attributes, by the library's names or OpenEXR's."""
    text: dict[int, object] = {}
    for name, tag in _TEXT_TAGS.items():
        with suppress(UnicodeDecodeError):
            text[tag] = spec.get_string_attribute(name) or text.get(tag)
    iso = spec.get_float_attribute("isoSpeed") or spec.get_float_attribute("Exif:ISOSpeedRatings")
    return describe_capture(
        text, spec.get_float_attribute("ExposureTime"), spec.get_float_attribute("FNumber"), iso
    )


def last_error(holder: Any, name: str) -> str:
    """The first line of the library's message, without the file's name."""
    try:
        message = holder.geterror()
    except UnicodeDecodeError:
        message = ""
    if "could not find a format reader" in message:
        return "no known header"
    lines = message.replace(f'"{name}"', "").replace(name, "").strip(" :\n").splitlines()
    return lines[0][:160].rstrip(". ") if lines else "it does not decode"


def write_and_check(path: Path, format_name: str, spec: object, pixels: np.ndarray) -> None:
    """The library can lose an error on closing, so the last row is read back."""
    with plain_name(path) as name:
        writer = library.ImageOutput.create(format_name)
        written = writer.open(name, spec) and writer.write_image(pixels)
        written = writer.close() and written
        cause = last_error(writer, name)
    if not (written and _last_row_reads(path)):
        with path.open("ab") as file:  # Raises the system's own error, if the disk is still full.
            file.write(bytes(1 << 20))
        raise OSError(errno.EIO, cause)


def _last_row_reads(path: Path) -> bool:
    try:
        with open_picture(path) as reader:
            return reader.read_scanline(reader.spec().height - 1, 0, "float") is not None
    except Refusal:
        return False
