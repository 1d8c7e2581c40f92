"""What an audio track does after its header: gaps, and changes of layout. It is read through, but not decoded."""

import math
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import av

from ...source import SideStreams
from ..demux.packets import reread
from ..pyav import packet_of

_GAP_S = Fraction(1, 20)  # Less than this is not seen as lips out of step.
_INTERLEAVING_S = 10
_MAX_SETUPS = 16


@dataclass
class AudioSurvey:
    channels: int = 0  # The most that it has. Zero if no audio was found.
    has_gaps: bool = False
    setups: set[bytes] = field(default_factory=set)  # Rate and layout, as its packets state them.


def survey_audio(source: SideStreams) -> dict[int, AudioSurvey]:
    """By stream, over the time converted."""
    assert source.path is not None
    surveys: dict[int, AudioSurvey] = defaultdict(AudioSurvey)
    end_ticks: dict[int, int] = {}
    with reread(source.path, source.video.index, source.origin_s) as packets:
        for packet in packets:
            if packet.stream.type != "audio" or packet.stream.codec_context is None or packet.pts is None:
                continue
            index, unit = packet.stream_index, packet.time_base
            if source.end_s is not None and (start_s := packet.pts * unit - source.origin_s) >= source.end_s:
                if start_s > source.end_s + _INTERLEAVING_S:
                    break
                continue
            survey, setup = surveys[index], _setup(bytes(packet))
            gap_ticks = packet.pts - end_ticks.get(index, packet.pts)
            survey.has_gaps |= bool(gap_ticks and packet.duration) and gap_ticks * unit > _GAP_S
            end_ticks[index] = packet.pts + (packet.duration or 0)
            is_new = setup not in survey.setups and len(survey.setups) < _MAX_SETUPS
            if is_new and (count := _channels(packet)):
                survey.setups.add(setup)
                survey.channels = max(survey.channels, count)
    return surveys


def is_undecodable(source: SideStreams, index: int) -> bool:
    """Whether it has packets in the time converted, and none gives any audio. The first usually tells."""
    assert source.path is not None
    has_failed = False
    stop_s = math.inf if source.end_s is None else source.origin_s + source.end_s + _INTERLEAVING_S
    with reread(source.path, source.video.index, source.origin_s) as packets:
        for packet in packets:
            if packet.pts is not None and packet.pts * packet.time_base > stop_s:
                break
            if packet.stream_index == index:
                if _channels(packet):
                    return False
                has_failed = True
    return has_failed


def _setup(data: bytes) -> bytes:
    """Only ADTS and AC-3 repeat it in each packet. These bits are compared, and left to FFmpeg to read."""
    if len(data) > 6 and data[0] == 0xFF and data[1] & 0xF6 == 0xF0:
        return bytes([data[2] & 0xFD, data[3] & 0xC0])
    if len(data) > 6 and data.startswith(b"\x0b\x77"):
        return bytes([data[4] & 0x0F if data[5] >> 3 > 10 else data[6] & 0xE0])
    return b""


def _channels(packet: Any) -> int:
    with suppress(av.FFmpegError):
        frames = packet.stream.codec_context.decode(packet_of(bytes(packet)))
        return max((frame.layout.nb_channels for frame in frames), default=0)
    return 0
