"""Subtitles that are pictures. Each kind has a canvas, which players scale to the video."""

from typing import Any

import numpy as np
from av import Packet

from ....kernels.notices import Kind
from ...framing import Box, shift_inside
from ..pyav import packet_of, with_data
from ..syntax import pgs, vobsub
from .copying import Route
from .subtitles import CopiedCues
from .tracks import TrackPlan

_MAX_HELD = 64
_UNMOVED = (
    "Stream {index} ({what}) stays placed for the uncropped picture, so players may squeeze it or cut it off."
)


class PictureCues(CopiedCues):
    """They may state no length: each is then shown until the next, and may build on the last."""

    follows_crop = False

    def __init__(self, route: Route, plan: TrackPlan) -> None:
        self._is_cropped = any(route.source.margins)
        super().__init__(route, plan)
        self._held: list[Packet] = []
        self._is_showing = True
        if self._is_cropped and not self.follows_crop:
            self._warn(Kind.CHANGED, _UNMOVED)

    def pass_through(self, packet: Packet | None) -> list[Packet]:
        if packet and (packet.pts or 0) < 0 and not packet.duration:
            stands_alone, self._is_showing = self._composition(packet)
            self._held = [packet] if stands_alone else [*self._held[-_MAX_HELD:], packet]
            return []
        return self.opening() + super().pass_through(packet)

    def opening(self) -> list[Packet]:
        held, self._held, passed = self._held, [], []
        for packet in held if self._is_showing else ():
            packet.pts = 0
            passed += super().pass_through(packet)
        return passed

    def _composition(self, _packet: Packet) -> tuple[bool, bool]:
        """Whether it needs nothing before it, and whether it shows anything."""
        return True, True


class BluRayCues(PictureCues):
    follows_crop = True

    def __init__(self, route: Route, plan: TrackPlan) -> None:
        super().__init__(route, plan)
        self._crop = pgs.Cropper(route.source.margins)
        self._display: list[Packet] = []

    def _composition(self, packet: Packet) -> tuple[bool, bool]:
        return pgs.composition(bytes(packet)) or (False, self._is_showing)

    def _convert(self, packet: Packet | None) -> list[Packet]:
        if packet and self._route.source.colour.transfer == "pq" and self._route.target.colour.is_sdr:
            packet = with_data(packet, pgs.with_sdr_palettes(bytes(packet)))
        if not self._is_cropped:
            return super()._convert(packet)
        self._display += super()._convert(packet)
        if packet and not pgs.ends_display(bytes(packet)) and len(self._display) < _MAX_HELD:
            return []
        display, self._display = self._display, []
        return list(map(with_data, display, self._crop(list(map(bytes, display)))))


class DvdCues(PictureCues):
    """A cue's area is often the whole screen, so it is redrawn round what can be seen of it."""

    follows_crop = True

    def _add_stream(self, plan: TrackPlan) -> Any:
        stream, video = super()._add_stream(plan), self._route.source.video.codec_context
        header = bytes(self._source.codec_context.extradata or b"")
        # Without a size of its own, the canvas would be the scaled picture's.
        size = vobsub.canvas_size(header) or (video.width, video.height)
        self._kept = Box.within(self._route.source.margins, *size)
        picture = self._route.output.streams.video[0].codec_context
        if (picture.width, picture.height) != (video.width, video.height):
            stream.codec_context.extradata = vobsub.with_canvas_size(header, *self._kept[:2])
        return stream

    def _convert(self, packet: Packet | None) -> list[Packet]:
        if not (packet and self._is_cropped):
            return super()._convert(packet)
        for shown in self._source.codec_context.decode2(packet_of(bytes(packet))) or ():
            if moved := vobsub.with_bitmap(bytes(packet), *self._moved(shown)):
                return [with_data(packet, moved)]
            self._warn(Kind.CHANGED, _UNMOVED)
        return [packet]

    def _moved(self, shown: Any) -> tuple[np.ndarray, Box]:
        kept = self._kept
        bitmap = np.frombuffer(shown.planes[0], np.uint8).reshape(shown.height, shown.width)
        scale = min(kept.width / shown.width, kept.height / shown.height, 1)
        rows, columns = ((np.arange(max(int(side * scale), 1)) / scale).astype(int) for side in bitmap.shape)
        x, y = shown.x + (shown.width - len(columns)) // 2, shown.y + shown.height - len(rows)
        box = Box(len(columns), len(rows), x - kept.x, y - kept.y)
        right, down = shift_inside(box, kept)
        return bitmap[np.ix_(rows, columns)], box._replace(x=box.x + right, y=box.y + down)
