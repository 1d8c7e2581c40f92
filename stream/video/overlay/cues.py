"""What passes between reading subtitles, painting them and laying them over the picture."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import av
from PIL import Image

Size = tuple[int, int]


class Sample(NamedTuple):
    """A packet, timed on the output's timeline."""

    start_s: float
    length_s: float  # 0 or less where it states none.
    data: bytes


@dataclass
class Track:
    name: str  # For messages: "stream 3", or a file's path.
    codec: str
    header: bytes
    samples: list[Sample] = field(default_factory=list)
    is_damaged: bool = False

    def decoder(self) -> Any:
        context: Any = av.CodecContext.create(self.codec, "r")
        context.extradata, context.options = self.header or None, {"err_detect": "explode"}
        return context


class Drawing(NamedTuple):
    """Upright RGBA with straight alpha, at a place on a canvas."""

    image: Image.Image
    x: int
    y: int
    canvas: Size


class Painter(Protocol):
    def paint(self, numbers: list[int], time_s: float) -> Drawing | None:
        """These cues together, as they look at this time."""

    def is_moving(self, number: int, time_s: float) -> bool:
        return False


class Cues(Protocol):
    """All the cues of a job, decoded and checked. They pickle, so that every worker draws alike."""

    fills_crop: bool  # Whether they are laid out for the cropped picture, and not for the whole one.

    @property
    def spans_s(self) -> Sequence[tuple[float, float]]: ...

    def painter(self, canvas: Size) -> Painter:
        """Cues that have a canvas of their own keep it."""
