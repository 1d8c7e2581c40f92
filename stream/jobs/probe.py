"""What a file is, where each colour fact came from, and what converting it would do."""

from collections.abc import Mapping
from operator import attrgetter
from typing import Any

from av.stream import Disposition

from ..operator_choice import operator_name
from ..options import Options
from ..report import Report
from ..stills.route import names_pictures
from ..video.mux.header import read_header
from ..video.mux.selection import describe
from ..video.mux.tracks import TrackPlan, plan_tracks, track_warnings
from ..video.target import target_for
from .ignored_options import ANY_OUTPUT, ignored, input_traits
from .opening import open_source

PROBE_VERSION = 1
_FLAGS = {"default": Disposition.default, "forced": Disposition.forced, "commentary": Disposition.comment}


def probe(path: str, options: Options) -> dict[str, Any]:
    """The plan is for MP4, unless the options name a format."""
    report, target = Report(), target_for("output.mp4", options)
    report.warn_of(ignored(options, input_traits(path) | ANY_OUTPUT))
    with open_source(
        path, options.input, report.warn, target=None if names_pictures(path) else target
    ) as source:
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
            names = read_header(source.side_streams).movie.names
            facts["streams"] = [
                _stream_facts(track, names) for track in sorted(tracks, key=attrgetter("stream.index"))
            ]
            report.warnings += track_warnings(tracks)
        return facts | {"hdr": not source.colour.is_sdr, "convert": plan, "warnings": report.warnings}


def _stream_facts(track: TrackPlan, names: Mapping[int, str]) -> dict[str, Any]:
    """`names` are a QuickTime file's own, by track."""
    stream: Any = track.stream
    tags = {key.lower(): value for key, value in stream.metadata.items()}
    facts = {"index": stream.index, "description": describe(stream), "action": track.action}
    facts |= {"type": stream.type, "language": stream.language}
    facts["title"] = tags.get("title") or tags.get("name") or names.get(stream.id)
    if stream.type == "audio":
        facts["channels"] = stream.codec_context.channels or None if stream.codec_context else None
    return facts | {name: bool(stream.disposition & flag) for name, flag in _FLAGS.items()}
