"""A picture ready for the tone mapper, and a picture as its file stores it."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...kernels.notices import Notice
from ..colour.description import Colour
from ..colour.hdr_metadata import LightLevels
from ..frame import Frame
from .metadata.loss import Loss

if TYPE_CHECKING:  # Every video imports this file, and needs no reader of XMP.
    from .gain_maps.gains import GainMap


@dataclass(frozen=True)
class Metadata:
    """What a picture says about itself. Unknown values are None."""

    exif: bytes | None = None  # A TIFF block, free of whatever described the old pixels.
    exposure_s: float | None = None
    f_number: float | None = None
    iso: float | None = None
    xmp: bytes | None = None  # Likewise free of that.
    iptc: bytes | None = None
    texts: tuple[tuple[str, str], ...] = ()  # Comments and attributes, each with its name.
    lost: tuple[Loss, ...] = ()  # Whatever the output.
    is_equirectangular: bool = False  # Its left and right edges meet.
    is_flattened: bool = False  # It had alpha, and was laid over black.


@dataclass
class Inventory:
    """What has been found in a file beside its pixels, as it is stored."""

    exif: bytes = b""
    xmp: bytes = b""
    iptc: bytes = b""
    texts: list[tuple[str, str]] = field(default_factory=list)
    lost: list[Loss] = field(default_factory=list)
    is_equirectangular: bool = False

    def drop(self, what: str, is_content: bool = False, is_routine: bool = False) -> None:
        self.lost.append(Loss(what, is_content, is_routine))


@dataclass(frozen=True)
class Still:
    """An upright picture with square pixels, cut or padded to its display window.

    The frame is RGB, except for AVIF above 8 bits, which stays 4:4:4 Y'CbCr.
    """

    frame: Frame
    alpha: np.ndarray | None = None  # Straight: uint8, uint16, or float32 from 0 to 1.
    metadata: Metadata = Metadata()
    notes: tuple[Notice, ...] = ()
    # Where "transfer", "primaries", "matrix" and "range" came from.
    origins: dict[str, str] = field(default_factory=dict)
    format: str = ""
    gain_map: "GainMap | None" = None  # Only if it was asked for, and leads up to HDR.
    is_sdr_base: bool = False  # Of a gain map that was not asked for, or is unusable.
    has_alpha: bool = False  # In the file, even if it is opaque or was flattened.
    is_recoded: bool = False  # Its codes were converted from the file's own.


class Destination(NamedTuple):
    """The kind of file that pictures become."""

    format: str | None  # None for a video.
    has_alpha: bool


class HdrTags(NamedTuple):
    """What a writer must know of BT.2020 codes that are PQ or HLG."""

    transfer: str
    bit_depth: int
    light_levels: LightLevels | None  # Of PQ.

    @property
    def code_points(self) -> tuple[int, int]:
        """Of the primaries and the transfer function (ITU-T H.273)."""
        return 9, 16 if self.transfer == "pq" else 18


class Hdr(NamedTuple):
    """What an output's gain map is to restore, and how the user has changed the look."""

    frame: Frame
    exposure_stops: float = 0.0
    saturation: float = 1.0


@dataclass
class Stored:
    """What a format's reader returns. The arrays may be views with any strides."""

    channels: list[np.ndarray]  # One grey channel, or three.
    colour: Colour
    origins: dict[str, str]
    alpha: np.ndarray | None = None
    alpha_is_associated: bool = False
    bit_depth: int | None = None  # Only where the codes do not fill their type.
    orientation: int = 1  # As in EXIF.
    pixel_aspect: float = 1.0  # A pixel's width over its height.
    metadata: Metadata = field(default_factory=Metadata)
    notes: list[Notice] = field(default_factory=list)
    inventory: Inventory = field(default_factory=Inventory)
    is_sdr_base: bool = False
    has_alpha: bool = False
    is_recoded: bool = False

    def warn(self, notice: Notice) -> None:
        facts: dict[str, object] = {name: printable(str(fact)) for name, fact in notice.facts.items()}
        self.notes.append(Notice(notice.kind, notice.template, facts, notice.summary))


class Refusal(Exception):
    """A reader's cause and remedy for not reading a file; `read_still` adds the file's name."""


def printable(text: str) -> str:
    """Messages quote names from the file, which must not steer a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def damaged(cause: object) -> Refusal:
    return Refusal(f"the picture is damaged or cut off ({cause}). Copy or export it again.")


def origins_from(source: str) -> dict[str, str]:
    """For an RGB picture whose transfer and primaries have one source."""
    return {"transfer": source, "primaries": source, "matrix": "format", "range": "format"}
