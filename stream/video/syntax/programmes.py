"""Which PIDs of a transport stream belong together (ISO 13818-1, 2.4.4.8). PyAV does not tell.

Limits: the bytes given, of which callers give 4 MiB, and tables of 1,024 bytes. One with a wrong checksum is ignored.
"""

import re
import zlib

SEARCHED_BYTES = 4 << 20
_PACKET_BYTES, _SYNC, _MAP_TABLE, _MAX_TABLE_BYTES = 188, 0x47, 2, 1024
_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
# A run of packets that start nothing, as nearly all do not. Blu-ray's are four bytes apart.
_CONTINUING_PACKETS = re.compile(rb"(?:G[\x00-\x3f\x80-\xbf].{186}(?:[^G]{4})?(?=G))+", re.DOTALL)


def read_programmes(data: bytes) -> dict[int, set[int]]:
    """Each programme's PIDs, by its number."""
    programmes: dict[int, set[int]] = {}
    begun: dict[int, bytes] = {}
    at = 0
    while (at := data.find(_SYNC, at)) >= 0 and at + _PACKET_BYTES <= len(data):
        if not begun and (run := _CONTINUING_PACKETS.match(data, at)):
            at = run.end()
            continue
        if not any(data[at + size : at + size + 1] in (b"G", b"") for size in (188, 192, 204)):
            at += 1
            continue
        packet, at = data[at : at + _PACKET_BYTES], at + _PACKET_BYTES
        pid, payload = _bits(packet, 1, 13), packet[5 + packet[4] if packet[3] & 0x20 else 4 :]
        starts = packet[1] & 0x40 and payload
        table = payload[1 + payload[0] :] if starts else begun[pid] + payload if pid in begun else b""
        begun.pop(pid, None)
        size = 3 + _bits(table, 1, 12)
        if not table or table[0] != _MAP_TABLE or size > _MAX_TABLE_BYTES:
            continue
        if len(table) < size:
            begun[pid] = table
        elif zlib.crc32(table[:size].translate(_REVERSED_BITS)) == 0xFFFFFFFF:  # MPEG's CRC is zlib's mirror.
            programmes.setdefault(_bits(table, 3, 16), set()).update(_listed(table[: size - 4]))
    return programmes


def _listed(table: bytes) -> list[int]:
    pids, at = [], 12 + _bits(table, 10, 12)
    while at + 5 <= len(table):
        pids.append(_bits(table, at + 1, 13))
        at += 5 + _bits(table, at + 3, 12)
    return pids


def _bits(data: bytes, at: int, count: int) -> int:
    return int.from_bytes(data[at : at + 2]) & ((1 << count) - 1)
