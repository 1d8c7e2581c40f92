"""What a file is, where each colour fact came from, and what converting it would do."""

from __future__ import annotations

import math
from typing import Any

from ..colour import Colour
from ..mapper import default_operator
from ..options import Options
from ..report import Report
from ..stills.sequence import SequenceSource
from ..video.encoders import plan_target
from ..video.source import VideoSource
from ..video.tracks import describe, plan_tracks, track_warnings
from .convert import open_source

PROBE_VERSION = 1


def probe(path: str, options: Options) -> dict[str, Any]:
    """The plan is for MP4, unless the options name a format."""
    report = Report()
    target = plan_target("output.mp4", options)
    with open_source(path, options, report, target) as source:
        facts: dict[str, Any] = {"version": PROBE_VERSION, "input": path, "frames": source.frame_estimate}
        geometry = source.geometry
        plan: dict[str, Any] = {
            "operator": default_operator(source.colour) if options.operator == "auto" else options.operator,
            "width": geometry.width,
            "height": geometry.height,
        }
        if isinstance(source, SequenceSource):
            facts |= _picture_facts(source)
        else:
            facts |= _video_facts(source)
            tracks = plan_tracks(source.container, source.stream, target, options)
            plan |= {"format": target.format, "encoder": target.encoder, "pixel_format": target.pixel_format}
            facts["streams"] = [
                {"index": track.stream.index, "description": describe(track.stream), "action": track.action}
                for track in tracks
            ]
            report.warnings += track_warnings(tracks)
        return facts | {"hdr": not source.colour.is_sdr, "convert": plan, "warnings": report.warnings}


def _video_facts(source: VideoSource) -> dict[str, Any]:
    a, b, _, c, d, *_ = source.display_matrix or (1, 0, 0, 0, 1)
    is_mirrored = a * d < b * c
    return {
        "kind": "video",
        "format": source.container.format.name,
        "video_track": source.stream.index,
        "codec": source.stream.codec_context.codec.canonical_name,
        "width": source.coded_size[0],
        "height": source.coded_size[1],
        "pixel_format": source.pixel_format,
        "fps": float(source.rate),
        "seconds": None if source.duration_s is None else float(source.duration_s),
        "rotation_degrees": round(math.degrees(math.atan2(-c, d))) % 360,  # Clockwise.
        "mirrored": is_mirrored,
        "pixel_aspect": float(source.stream.sample_aspect_ratio or 1),
        "interlaced": source.is_interlaced,
        "chapters": len(source.container.chapters()),
        "colour": {
            name: {"value": value, "from": origin} for name, (value, origin) in source.colour_facts.items()
        },
    }


def _picture_facts(source: SequenceSource) -> dict[str, Any]:
    values = _colour_values(source.colour)
    return {
        "kind": "picture" if len(source.files) == 1 else "sequence",
        "format": source.format,
        "width": source.geometry.width,
        "height": source.geometry.height,
        "colour": {
            name: {"value": value, "from": source.colour_origins.get(name, "assumed")}
            for name, value in values.items()
        },
    }


def _colour_values(colour: Colour) -> dict[str, str]:
    return {
        "transfer": colour.transfer,
        "primaries": colour.primaries.name,
        "matrix": colour.matrix,
        "range": "full" if colour.full_range else "limited",
    }
