"""What a file is, where each colour fact came from, and what converting it would do."""

from typing import Any

from ..colour.display import display_for
from ..operator_choice import operator_name
from ..options import Options
from ..report import Report
from ..video.mux.selection import describe
from ..video.mux.tracks import plan_tracks, track_warnings
from ..video.target import plan_target
from .ignored_options import ANY_OUTPUT, ignored, input_traits
from .opening import open_source

PROBE_VERSION = 1


def probe(path: str, options: Options) -> dict[str, Any]:
    """The plan is for MP4, unless the options name a format."""
    report, target = (
        Report(),
        plan_target("output.mp4", options.output, display_for(options.look, options.output)),
    )
    report.warn_of(ignored(options, input_traits(path) | ANY_OUTPUT))
    with open_source(path, options.input, report.warn, target=target) as source:
        facts = {"version": PROBE_VERSION, "input": path, "frames": source.frame_estimate, **source.facts()}
        facts["colour"] = {
            name: {"value": value, "from": origin} for name, (value, origin) in source.colour_facts.items()
        }
        plan = {
            "operator": operator_name(source.colour, options.look.operator, for_hdr=target.display.is_hdr),
            "width": source.geometry.width,
            "height": source.geometry.height,
        }
        if source.side_streams:
            tracks = plan_tracks(source.side_streams, target, report.warn, reads_through=False)
            plan |= {"format": target.format, "encoder": target.encoder, "pixel_format": target.pixel_format}
            facts["streams"] = [
                {"index": track.stream.index, "description": describe(track.stream), "action": track.action}
                for track in tracks
            ]
            report.warnings += track_warnings(tracks)
        return facts | {"hdr": not source.colour.is_sdr, "convert": plan, "warnings": report.warnings}
