"""What FFmpeg does not pass on of a source's header, and adding it to the output's once that is written."""

import io
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from av.stream import Disposition

from ....kernels.errors import OutputError
from ...source import SideStreams
from ..containers import traits_of
from ..demux.track_header import write_track_header
from ..pyav import trial_header
from ..syntax import boxes, ebml
from ..syntax.amendment import Amendment
from ..target import Target

# Top over bottom, and left beside right. FFmpeg misses them in a file that also has Apple's boxes.
_STEREO_ELEMENTS = {b"st3d\0\0\0\0\1": b"\x53\xb8\x81\3", b"st3d\0\0\0\0\2": b"\x53\xb8\x81\1"}
# Matroska's elements: the projection, bounds at its left or right as in 180° video, and two eyes side by side.
_EQUIRECTANGULAR = b"\x76\x71\x81\1"
_EDGES_APART = re.compile(rb"\x76\x72\x94.{12}(?!\x00{8})|\x53\xb8\x81[\x01\x0b]", re.DOTALL)
_CHUNK_BYTES = 1 << 22


@dataclass
class Header:
    movie: boxes.Movie = field(default_factory=boxes.Movie)
    languages: dict[int, str] = field(default_factory=dict)  # BCP 47, by stream.
    # The picture's 360° and stereo layout, for each kind of output.
    layout_boxes: bytes = b""
    layout_elements: bytes = b""


def read_header(source: SideStreams) -> Header:
    header, container = Header(), source.container
    traits = traits_of(container.format.name)
    if traits.is_quicktime:
        with _opened(source) as file:
            header.movie = boxes.read_movie(file)
        stated = header.movie.languages
        header.languages = {
            stream.index: stated[stream.id] for stream in container.streams if stream.id in stated
        }
    elif traits.is_matroska:
        with _opened(source) as file:
            header.languages = ebml.read_languages(file)
    # FFmpeg translates the layout between containers when it copies a stream, so we have it begin to.
    trial = trial_header("mp4", source.video, strict="unofficial", movflags="empty_moov") or b""
    own = header.movie.layout if source.video.index == 0 else b""
    header.layout_boxes = own or boxes.read_movie(io.BytesIO(trial)).layout
    header.layout_elements = ebml.read_layout(io.BytesIO(write_track_header(source.video)))
    for box, element in _STEREO_ELEMENTS.items():
        header.layout_elements += element if box in own else b""
    if source.video.disposition & Disposition.multilayer:  # Its layout tells of an eye that is dropped.
        header.layout_boxes = header.layout_elements = b""
    return header


def states_equirectangular(source: SideStreams) -> bool:
    """Whether the left and right edges of its frames meet, once they are cropped."""
    if any(source.margins[:2]) or _EQUIRECTANGULAR not in write_track_header(source.video):
        return False
    layout = read_header(source).layout_elements
    return _EQUIRECTANGULAR in layout and not _EDGES_APART.search(layout)


def _opened(source: SideStreams) -> BinaryIO:
    return open(source.path, "rb") if source.path else io.BytesIO(source.piped_head)


def amend(path: Path, target: Target, amendment: Amendment) -> None:
    if amendment.is_empty:
        return
    with path.open("rb+") as file:
        if not (boxes.amend_movie if target.is_quicktime else ebml.amend_tracks)(file, amendment):
            raise OutputError(
                f"The source's tags do not fit in the {target.format} header. Write another format."
            )
        _overwrite(file, {old: new for old, new in amendment.overwritten.items() if old != new})


def _overwrite(file: BinaryIO, replacements: dict[bytes, bytes]) -> None:
    """Wherever they occur. Each is as long as what it replaces, and too long to occur by chance."""
    overlap = max(map(len, replacements), default=0)
    for start in range(0, file.seek(0, io.SEEK_END), _CHUNK_BYTES) if replacements else ():
        file.seek(start)
        chunk = file.read(_CHUNK_BYTES + overlap)
        for old, new in replacements.items():
            assert len(old) == len(new)
            for found in re.finditer(re.escape(old), chunk):
                file.seek(start + found.start())
                file.write(new)
