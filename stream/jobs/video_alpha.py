"""A video's alpha on its way into picture files."""

from collections.abc import Callable

from ..frame import Frame
from ..picture import Picture
from ..sink import Sink
from ..stills.catalogue import OUTPUT_FORMATS
from ..stills.sink import PictureSink
from ..video.decode.alpha import flattening_warning


class AlphaSink(Sink):
    def __init__(self, sink: PictureSink, format_name: str, warn: Callable[[str], None]) -> None:
        self._sink, self.colour, self._keeps_alpha = sink, sink.colour, OUTPUT_FORMATS[format_name].has_alpha
        if not self._keeps_alpha:
            warn(flattening_warning(format_name.upper()))

    def canvas(self, width: int, height: int) -> Frame:
        return self._sink.canvas(width, height)

    def write(self, picture: Picture) -> None:
        self._sink.write(picture)
