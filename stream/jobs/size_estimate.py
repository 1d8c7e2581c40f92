"""How long a video is, and how many bytes go to all that is not its picture. Nothing is decoded."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..source import SideStreams, Source
from ..video.containers import Traits
from ..video.demux.packets import reread
from ..video.mux.tracks import TrackPlan, plan_tracks
from ..video.target import Target

_HEADER_BYTES, _TRACK_BYTES, _CHAPTER_BYTES = 6000, 1000, 150
_FRAME_BYTES, _PACKET_BYTES = 40, 12  # What a container adds to a frame, and to any other packet.
_INTERLEAVING_S = 10
_ENCODED_PACKETS_PER_S = 50  # As Opus has. The others have fewer.
# How far past its bit rate an encoder can go. Opus spends most on pure tones.
_AUDIO_EXCESS = {"aac": 1.05, "libopus": 1.6}
# A transport stream has cells of 188 bytes with 184 of payload, and repeats its tables.
_CELL_BYTES, _CELL_PAYLOAD_BYTES, _TABLE_CELLS_PER_S = 188, 184, 25
_GATHERED_BYTES, _GATHERINGS_PER_S = 2930, 4


class Estimate(NamedTuple):
    """It errs toward more bytes."""

    lead_s: float  # From the start of what is converted to its first picture.
    seconds: float
    frames: int
    other_bytes: int  # Audio, subtitles, attachments and the container.


@dataclass
class _Tally:
    packets: int = 0
    size_bytes: int = 0
    first_s: float = math.inf
    last_s: float = -math.inf

    @property
    def seconds(self) -> float:
        return max(self.last_s - self.first_s, 0)


def estimate_size(source: Source, target: Target) -> Estimate:
    side, rate, traits = source.side_streams, float(source.rate), target.traits
    tallies = _tally(side) if side else {}
    video = tallies[side.video.index] if side else _Tally(source.frame_estimate or 1)
    seconds = video.seconds or _untimed_seconds(source, video.packets)
    frames = max(min(video.packets, round(seconds * rate)), 1)
    other_bytes = _HEADER_BYTES + _in_cells(frames * _FRAME_BYTES, frames, traits)
    other_bytes += traits.is_transport_stream * seconds * _TABLE_CELLS_PER_S * _CELL_BYTES
    if not side:
        return Estimate(0, seconds, frames, math.ceil(other_bytes))
    other_bytes += _tag_bytes(side.container) + _CHAPTER_BYTES * len(side.container.chapters())
    for plan in plan_tracks(side, target, lambda _: None):
        if plan.action != "drop":
            other_bytes += _track_bytes(plan, tallies[plan.stream.index], side, traits)
    lead_s = video.first_s - min(tally.first_s for tally in tallies.values()) if video.seconds else 0
    return Estimate(lead_s, seconds, frames, math.ceil(other_bytes))


def _untimed_seconds(source: Source, frames: int) -> float:
    """Of a sequence or a raw stream."""
    side = source.side_streams
    if side is None:
        return float(frames / source.rate)
    return float(max(min(frames / side.rate - side.origin_s, side.end_s or math.inf), 1 / source.rate))


def _tally(source: SideStreams) -> dict[int, _Tally]:
    """By stream, over the time converted. Headers are not asked, since those of recordings and cut files are wrong."""
    assert source.path is not None
    tallies: dict[int, _Tally] = defaultdict(_Tally)
    ticks_s = {stream.index: float(stream.time_base or 0) for stream in source.container.streams}
    origin_s, end_s = float(source.origin_s), float(source.end_s or math.inf)
    with reread(source.path, source.video.index, source.origin_s) as packets:
        for packet in packets:
            tally, tick_s = tallies[packet.stream_index], ticks_s[packet.stream_index]
            if (ticks := packet.dts if packet.pts is None else packet.pts) is not None:
                from_s = ticks * tick_s - origin_s
                to_s = from_s + (packet.duration or 0) * tick_s
                if from_s > end_s + _INTERLEAVING_S:
                    break
                if from_s >= end_s or to_s < 0 or packet.is_discard:
                    continue
                tally.first_s = min(tally.first_s, max(from_s, 0))
                tally.last_s = max(tally.last_s, min(to_s, end_s))
            tally.packets += 1
            tally.size_bytes += packet.size
    return tallies


def _track_bytes(plan: TrackPlan, tally: _Tally, source: SideStreams, traits: Traits) -> float:
    stream: Any = plan.stream
    header_bytes = _TRACK_BYTES + _tag_bytes(stream)
    if stream.type == "attachment":
        return header_bytes + len(stream.data)
    if stream.index in source.covers:
        return header_bytes + source.covers[stream.index].size
    payload_bytes: float = tally.size_bytes
    packets, seconds = (
        float(tally.packets),
        max(tally.last_s, 0),
    )  # Late audio is given silence to start with.
    if plan.audio:
        payload_bytes = seconds * plan.audio.bitrate / 8 * _AUDIO_EXCESS.get(plan.encoder, 1)
        packets = seconds * _ENCODED_PACKETS_PER_S
    else:
        header_bytes += len(stream.codec_context.extradata or b"")
    payload_bytes += packets * _PACKET_BYTES
    # A transport stream gathers small packets of audio.
    gathered = min(packets, 2 * payload_bytes / _GATHERED_BYTES + seconds * _GATHERINGS_PER_S)
    return header_bytes + _in_cells(payload_bytes, gathered, traits)


def _in_cells(payload_bytes: float, packets: float, traits: Traits) -> float:
    """In a transport stream, each packet begins a new cell."""
    return (
        (payload_bytes / _CELL_PAYLOAD_BYTES + packets) * _CELL_BYTES
        if traits.is_transport_stream
        else payload_bytes
    )


def _tag_bytes(owner: Any) -> int:
    return sum(len(f"{key}={value}".encode(errors="replace")) for key, value in owner.metadata.items())
