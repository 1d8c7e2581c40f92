"""Joining segments without re-encoding, and merging their reports."""

import heapq
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import chain
from pathlib import Path

from av import Packet

from ....kernels.notices import Warn
from ...colour.hdr_metadata import LightLevels
from ...report import Report, stored_notice
from ...source import Source
from ...video.sink import VideoSink, open_container
from ...video.source import VideoSource
from ...video.target import Target
from .store import SegmentSummary, read_packets


def join(
    paths: Sequence[Path],
    summaries: Sequence[SegmentSummary],
    source: Source,
    joined: Path,
    target: Target,
    threads: int | None,
    warn: Warn,
) -> None:
    """The ordinary sink writes the header and passes the side streams through; its encoder gets no frame."""
    measured = (LightLevels(*each.light_levels) for each in summaries)
    levels = LightLevels.highest(measured) if target.measures_light else None
    with open_container(str(joined), target, overwrite=True) as container:
        sink = VideoSink(container, target, source, threads, warn, source.side_streams, light_levels=levels)
        context = sink.encoder.context  # None where frames are discarded.
        video = _video_packets(paths, summaries, context.time_base) if context else iter(())
        waiting = next(video, None)
        for reached_s, packets in source.side_packets() if isinstance(source, VideoSource) else ():
            # In step with the source, or the muxer would hold one stream in memory until the other came.
            while waiting is not None and waiting[0] <= reached_s:
                sink.write_encoded([waiting[1]])
                waiting = next(video, None)
            sink.write_packets(packets)
        sink.write_encoded(packet for _, packet in chain([waiting] if waiting else [], video))
        sink.finish()
    if isinstance(source, VideoSource):
        lost_frames = sum(each.lost_frames for each in summaries)
        source.report_damage(lost_frames, any(each.is_damaged for each in summaries))


def _video_packets(
    paths: Sequence[Path], summaries: Sequence[SegmentSummary], unit: Fraction
) -> Iterator[tuple[Fraction, Packet]]:
    """Each with its decoding time in seconds.

    Every encoder starts its decoding times before its first frame, where they can collide with the last
    segment's. So they are made anew, as one encoder would: the times of showing, in order, a few frames late.
    """
    filled = [(path, summary) for path, summary in zip(paths, summaries, strict=True) if summary.pts_range]
    first = filled[0][1]
    unused = list(first.early_dts)
    while len(unused) < max(summary.reorder_depth for summary in summaries):
        unused.insert(0, min(unused, default=first.pts_range[0]) - max(round(Fraction(1, 1000) / unit), 1))
    next_pts = first.pts_range[0]
    for path, summary in filled:
        delay = max(next_pts - summary.pts_range[0], 0)  # Only where a constant rate is forced on the frames.
        next_pts = summary.pts_range[1] + delay + 1
        for packet in read_packets(path):
            packet.time_base = unit
            packet.pts = pts = (packet.pts or 0) + delay
            packet.dts = dts = heapq.heappushpop(unused, pts)
            yield dts * unit, packet


def merge_reports(summaries: Sequence[SegmentSummary], report: Report) -> None:
    backends = set()
    for summary in filter(lambda summary: summary.frames, summaries):
        part = Report(**summary.report)
        report.cuts += [report.frames + cut for cut in part.cuts]
        report.frames += summary.frames
        report.solver_cycles += part.solver_cycles
        report.width, report.height = part.width, part.height
        report.name_operator(part.operator)
        backends.add(part.backend)
        report.warn_of(map(stored_notice, part.warnings))
        report.add_seconds(part.stage_seconds)
    report.backend = ",".join(sorted(backends))
