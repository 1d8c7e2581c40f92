"""The end of the pipeline that gives pictures."""

from __future__ import annotations

from collections.abc import Generator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self

from .colour.description import SDR_VIDEO, Colour
from .colour.hdr_metadata import SourceHdr
from .picture import Item, Picture

if TYPE_CHECKING:
    from av import Packet, VideoStream
    from av.container import InputContainer

DEFAULT_RATE = Fraction(24)
DisplayMatrix = tuple[int, ...]
Margins = tuple[Fraction, ...]
NO_MARGINS: Margins = (Fraction(0),) * 4


def exact_seconds(seconds: float) -> Fraction:
    return Fraction(seconds).limit_denominator(10**6)


@dataclass(frozen=True)
class Geometry:
    """What every frame becomes, and what the container must still say for it to be shown as the source is."""

    width: int
    height: int
    crop_px: tuple[int, ...] = (0, 0, 0, 0)  # Left, right, top, bottom; taken first.
    transpose: bool = False
    flip_x: bool = False  # After transposing.
    flip_y: bool = False
    pixel_aspect: Fraction = Fraction(1)
    matrix: DisplayMatrix | None = None
    # The cropped first frame's width over its height, in pixels; later frames of another shape get bars.
    source_shape: float = 0.0
    # What --crop takes of the rest, in the order of `crop_px`. As shares, they suit a frame of any size.
    margins: Margins = NO_MARGINS


class SideStreams(NamedTuple):
    """The container that holds a video's audio, subtitles and tags, and the span of it that is converted."""

    container: InputContainer
    video: VideoStream
    is_video_chosen: bool  # By the user, who then needs no word of the others.
    origin_s: Fraction
    end_s: Fraction | None
    path: str | None = None  # None for a pipe, which cannot be read again.
    rate: Fraction = DEFAULT_RATE
    colour: Colour = SDR_VIDEO  # Of the first picture.
    covers: Mapping[int, Packet] = {}  # By stream.
    margins: Margins = NO_MARGINS  # As in the geometry.
    kept_rate: Fraction | None = None  # Where --max-fps lowers it.
    piped_head: bytes = b""  # What opening a pipe has read of it.
    spliced: frozenset[int] = frozenset()  # The streams that an edit list joins from several parts.
    burnt_in: int | None = None  # The subtitle stream that is drawn into the picture.
    # Held to read or to write a run of packets. Doing both at once would hand the GIL over at every packet.
    turn: AbstractContextManager[object] = nullcontext()


class Shape(Protocol):
    """What an encoder must know of its pictures beforehand."""

    geometry: Geometry
    rate: Fraction
    time_base: Fraction
    grid_time_s: Fraction | None = None  # Any frame's time, if a header says that the rate is constant.
    has_alpha: bool = False  # As a video's first frame tells.
    has_captions: bool = False
    hdr: SourceHdr = SourceHdr()

    def mean_rate(self) -> Fraction:
        """Lower than `rate` where that varies. Finding it may take a reading of the file."""
        return self.rate


class Source(Shape, Protocol):
    """Opening one reads its first picture, so that size and colour are known before any output exists."""

    colour: Colour
    colour_facts: dict[str, tuple[str, str]]  # Transfer, primaries, matrix and range, each with its origin.
    frame_estimate: int | None
    duration_s: Fraction | None  # Of what will be read. None for one picture, or if the header is silent.
    side_streams: SideStreams | None = None
    has_gain_map: bool = False

    @property
    def is_hardware(self) -> bool:
        """Whether a device decoded the last frame."""
        return False

    def items(self) -> Generator[Item, None, None]: ...

    def facts(self) -> dict[str, Any]:
        """What `probe` says of this kind of source."""

    def pictures(self) -> Generator[Picture, None, None]:
        """The pictures alone, for a caller that wants no audio."""
        yield from (item for item in self.items() if isinstance(item, Picture))

    def close(self) -> None:
        return

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()
