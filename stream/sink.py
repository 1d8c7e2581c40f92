"""The end of the pipeline that takes mapped pictures."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

from .colour.description import Colour
from .frame import Frame
from .picture import Picture

if TYPE_CHECKING:
    from av import Packet


class Sink(Protocol):
    colour: Colour

    def canvas(self, width: int, height: int) -> Frame:
        """Planes to map the next frame into. Any thread may ask, and ahead of `write`."""

    def write(self, picture: Picture) -> None: ...

    def write_packets(self, packets: list[Packet]) -> None:
        """A sink with no place for audio and subtitles leaves this out."""
        return

    def finish(self) -> None:
        """After the last picture."""
        return
