"""A transport stream states no length, so only its last packets show that it was cut off."""

import io
from typing import BinaryIO

_TRANSPORT_PACKET_BYTES = (188, 192, 204)
_SEARCHED_PACKETS = 64


def is_transport_stream_cut(file: BinaryIO, video_pid: int, pids: set[int]) -> bool:
    """It ends inside a packet, or in a picture's packet that is full, where a frame's last is padded.

    One frame in 184 fills its last packet by chance. FFmpeg itself notices audio that is cut short.
    """
    size = file.seek(0, io.SEEK_END)
    fitting = [packet_bytes for packet_bytes in _TRANSPORT_PACKET_BYTES if size % packet_bytes == 0]
    for packet_bytes in fitting:
        file.seek(max(size - _SEARCHED_PACKETS * packet_bytes, 0))
        tail, first = (
            file.read(_SEARCHED_PACKETS * packet_bytes),
            4 * (packet_bytes == 192),
        )  # Blu-ray's clock.
        packets = [tail[at : at + 188] for at in range(first, len(tail), packet_bytes)]
        for packet in reversed(packets if all(each[0] == 0x47 for each in packets) else []):
            pid = int.from_bytes(packet[1:3]) & 0x1FFF
            if pid in pids:
                is_padded = packet[3] & 0x20 or packet.endswith(bytes(2))
                return pid == video_pid and not is_padded
    return not fitting
