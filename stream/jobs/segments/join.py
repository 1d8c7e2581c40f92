"""Joining segments without re-encoding, and merging their reports."""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

from av import Packet

from ....operators.registry import SDR_DEFAULT
from ...options import Options
from ...report import Report
from ...video.encoders import Target
from ...video.sink import VideoSink, open_container
from ...video.source import VideoSource
from .sources import Source
from .store import Summary, read_packets


def join(
    paths: Sequence[Path],
    summaries: Sequence[Summary],
    source: Source,
    joined: Path,
    target: Target,
    options: Options,
    report: Report,
) -> None:
    """The ordinary sink writes the header and carries the other streams; its encoder gets no frame."""
    with open_container(str(joined), target, overwrite=True) as container:
        sink = VideoSink(container, target, source, options, report)
        video = _video_packets(paths, summaries, container.streams.video[0])
        waiting = next(video, None)
        for reached_s, packets in source.side_packets() if isinstance(source, VideoSource) else ():
            # In step with the source, or the muxer would hold one stream in memory until the other came.
            while waiting is not None and waiting[0] <= reached_s:
                container.mux(waiting[1])
                waiting = next(video, None)
            sink.write_packets(packets)
        while waiting is not None:
            container.mux(waiting[1])
            waiting = next(video, None)
        sink.finish()
    if isinstance(source, VideoSource):
        source.report_damage(
            sum(summary.lost_frames for summary in summaries),
            any(summary.is_damaged for summary in summaries),
        )


def _video_packets(
    paths: Sequence[Path], summaries: Sequence[Summary], stream: Any
) -> Iterator[tuple[Fraction, Packet]]:
    """Each with its decoding time in seconds.

    Every encoder starts its decoding times before its first frame, where they can collide with the last
    segment's. So they are made anew, as one encoder would: the times of showing, in order, a few frames late.
    """
    filled = [(path, summary) for path, summary in zip(paths, summaries, strict=True) if summary.pts_range]
    first, unit = filled[0][1], stream.codec_context.time_base
    unused = list(first.early_dts)
    while len(unused) < max(summary.reorder_depth for summary in summaries):
        unused.insert(0, min(unused, default=first.pts_range[0]) - max(round(Fraction(1, 1000) / unit), 1))
    next_pts = first.pts_range[0]
    for path, summary in filled:
        delay = max(next_pts - summary.pts_range[0], 0)  # Only where a constant rate is forced on the frames.
        next_pts = summary.pts_range[1] + delay + 1
        for packet in read_packets(path):
            packet.stream, packet.time_base = stream, unit
            packet.pts = pts = (packet.pts or 0) + delay
            packet.dts = dts = heapq.heappushpop(unused, pts)
            yield dts * unit, packet


def merge_reports(summaries: Sequence[Summary], report: Report) -> None:
    backends = set()
    for summary in filter(lambda summary: summary.frames, summaries):
        part = Report(**summary.report)
        report.cuts += [report.frames + cut for cut in part.cuts]
        report.frames += summary.frames
        report.solver_cycles += part.solver_cycles
        report.width, report.height = part.width, part.height
        report.operator = part.operator if report.operator in ("", SDR_DEFAULT) else report.operator
        backends.add(part.backend)
        for message in part.warnings:
            report.warn(message)
        for stage, seconds in part.stage_seconds.items():
            report.stage_seconds[stage] = report.stage_seconds.get(stage, 0.0) + seconds
    report.backend = ",".join(sorted(backends))
