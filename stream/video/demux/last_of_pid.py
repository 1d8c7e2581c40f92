"""A transport stream marks a frame's end only by the next on its PID.

So when the picture moves to a new PID, FFmpeg holds the last frame of the old one back until the file ends.
"""

import io
from contextlib import suppress

import av
from av import Packet

from ..pyav import LENIENT_TAGS, with_data

_WINDOW_BYTES = 8 << 20  # Holds a frame, and a programme table before it.


class FrameOrder:
    def __init__(self, path: str | None) -> None:
        self._path = path
        self._last: tuple[int, int | None] = -1, None  # A packet's offset, and the time due next.
        self._recovered: set[int | None] = set()
        self.has_lost_one = False

    def __call__(self, packet: Packet) -> list[Packet]:
        """A video packet, after any that should have come before it. One that comes too late is left out."""
        (last_at, due), at = self._last, packet.pos
        if at is None:
            return [packet]
        if at < last_at:
            self.has_lost_one |= at not in self._recovered
            return []
        length = packet.duration or 0
        self._last = at, None if packet.dts is None else packet.dts + length
        follows_gap = due is not None and packet.dts is not None and abs(packet.dts - due) > length / 2
        missed = self._between(last_at, at, packet) if follows_gap and packet.is_keyframe else []
        return [*missed, packet]

    def _between(self, last_at: int, at: int, following: Packet) -> list[Packet]:
        """FFmpeg gives them up when it is shown a file that ends here."""
        if self._path is None:
            return []
        start, found = max(at - _WINDOW_BYTES, 0), []
        with open(self._path, "rb") as file:
            file.seek(start)
            window = io.BytesIO(file.read(at - start))
        with suppress(av.FFmpegError), av.open(window, "r", "mpegts", **LENIENT_TAGS) as container:
            videos = list(container.streams.video)
            demuxed = container.demux(videos) if videos else ()
            packets = [(start + packet.pos, packet) for packet in demuxed if packet.pos is not None]
            own = {packet.stream_index for position, packet in packets if position == last_at}
            for position, packet in packets:
                if packet.stream_index in own and position > last_at:
                    self._recovered.add(position)
                    found.append(with_data(packet, bytes(packet)))
                    found[-1].stream = following.stream
        return found
