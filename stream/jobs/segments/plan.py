"""Where a job is split, and from where each segment is decoded."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from ....operators.adaptation.tracker import MEMORY_S
from ...source import Source, exact_seconds
from ...stills.source import PictureSource
from ...video.demux.opening import open_video
from ...video.demux.packets import PacketReader, is_raw_stream
from ...video.pyav import exact
from ...video.source import VideoSource

LEAD_S = exact_seconds(MEMORY_S)
# A segment grows by at most this, or its own length, to reach a key frame.
_KEY_WAIT_S = Fraction(30)
# Frames are reordered by less than this many positions.
_REORDER_FRAMES = 32
_MAX_REPEATED_SHARE = 0.01


@dataclass(frozen=True)
class Segment:
    """It runs until the next one starts. Times are on the output's timeline."""

    start_s: Fraction
    seek_s: Fraction | None  # The key frame that its lead is decoded from, or None for the beginning.
    stands_alone: bool  # Otherwise it is only worth converting straight after the one before.


@dataclass(frozen=True)
class _Survey:
    keys_s: list[Fraction]
    first_s: Fraction
    last_s: Fraction
    obstacle: str = ""  # Why the input cannot be entered midway.
    kept_s: Sequence[Fraction] = ()  # Of the frames that --max-fps keeps, where that can be foreseen.


def plan_segments(source: Source, length_s: Fraction) -> tuple[list[Segment], str]:
    """The segments, and why they must be decoded from the beginning, if they must.

    A video's packets are read, but not decoded.
    """
    if isinstance(source, PictureSource):
        survey = _Survey(source.times_s, source.times_s[0], source.times_s[-1])
    else:
        assert isinstance(source, VideoSource)
        survey = _survey(source)
    keys_s, wait_s = survey.keys_s, max(_KEY_WAIT_S, length_s) if survey.keys_s else 0
    # Containers round their times, so a key frame a tick early is on time.
    step_s = max(length_s - Fraction(1, 1000), 1 / (2 * source.rate)) if keys_s else length_s
    segments, start_s = [Segment(Fraction(0), None, True)], survey.first_s
    while (start_s := start_s + (step_s if keys_s else max(step_s, 1 / source.rate))) <= survey.last_s:
        following = bisect_left(keys_s, start_s)
        key_s = keys_s[following] if following < len(keys_s) else None
        if (survey.last_s if key_s is None else key_s) - start_s <= wait_s:
            if key_s is None:
                break
            start_s = key_s
        stands_alone = start_s == key_s
        if survey.kept_s:  # From a frame that is kept, the same ones are kept as in one pass.
            if start_s > survey.kept_s[-1]:
                break
            start_s = survey.kept_s[bisect_left(survey.kept_s, start_s)]
        before = bisect_right(keys_s, start_s - LEAD_S)
        segments.append(Segment(start_s, keys_s[before - 1] if before else None, stands_alone))
    return segments, survey.obstacle


def _survey(source: VideoSource) -> _Survey:
    repairs: list[str] = []
    keys: list[int] = []
    stamps: list[int] = []
    count = 0
    with open_video(source.path) as container:
        stream = container.streams.video[source.container.streams.video.index(source.stream)]
        is_raw = is_raw_stream(container)
        unit = exact(stream.time_base)
        reader = PacketReader(container, stream, repairs.append, not is_raw)
        is_trimmed = source.origin_s > reader.first_s and not is_raw
        end = None if source.end_s is None else (source.origin_s + source.end_s) / unit
        beyond_end = 0
        for packet in reader.starting_at(source.origin_s if is_trimmed else None):
            if packet.stream_index != stream.index or packet.is_discard:
                continue
            count += 1
            if packet.pts is not None and not is_raw:
                stamps.append(packet.pts)
                keys += [packet.pts] * packet.is_keyframe
                beyond_end += end is not None and packet.pts >= end
                if beyond_end > _REORDER_FRAMES:
                    break
    obstacle = "its clock jumps" if repairs else _obstacle(stamps, keys)
    if obstacle:  # The repaired times are known only by decoding; segments beyond their end stay empty.
        rate = source.decimation.rate if source.decimation else source.rate
        last_s = (count - 1) / rate - (source.origin_s if is_raw else 0)
        keys, first_s = [], Fraction(0)
    else:
        first_s, last_s = (stamp * unit - source.origin_s for stamp in (min(stamps), max(stamps)))
    if source.end_s is not None:
        last_s = min(last_s, source.end_s - Fraction(1, 1000))
    keys_s = [time_s for key in sorted(set(keys)) if (time_s := key * unit - source.origin_s) <= last_s]
    kept_s = []
    if source.decimation and not obstacle:
        begin_s = source.decimation.first_s or Fraction(0)
        later_s = sorted(
            time_s for stamp in stamps if begin_s < (time_s := stamp * unit - source.origin_s) <= last_s
        )
        kept_s = source.decimation.kept_times([begin_s, *later_s])
    return _Survey(keys_s, max(first_s, Fraction(0)), last_s, obstacle, kept_s)


def _obstacle(stamps: list[int], keys: list[int]) -> str:
    if not stamps:
        return "it has no timestamps"
    if not keys:
        return "it marks no key frames"
    runs_backward = any(late <= early for early, late in zip(stamps, stamps[_REORDER_FRAMES:], strict=False))
    if runs_backward or len(set(stamps)) < (1 - _MAX_REPEATED_SHARE) * len(stamps):
        return "its timestamps need repair"
    return ""
