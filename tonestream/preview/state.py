"""Everything that the page shows besides the picture, as JSON."""

from __future__ import annotations

import os
import time
from dataclasses import asdict, replace

from ..comparison.command import convert_command
from ..console import printable
from ..stream.live.session import Session
from ..stream.options import Options
from .controls import parsed_settings

STATE_VERSION = 1
_NOTICEABLE_S = 1.5
_STAND_IN = "input.mkv"  # `convert` reads no cameras or streams.


def describe(session: Session) -> dict[str, object]:
    feed, options, shown, recorder = session.feed, session.options, session.shown, session.recorder
    operator = session.automatic_operator if options.operator == "auto" else options.operator
    settings = parsed_settings(operator, options.settings) if operator else {}
    return {
        "version": STATE_VERSION,
        "status": _status(session),
        "trouble": feed.trouble,
        "paused": feed.is_paused,
        "source": {
            "name": printable(os.path.basename(feed.name) if feed.is_file else feed.name),
            "kind": feed.kind,
            "size": shown and shown.size,
            "rate": float(feed.rate) if shown else None,
            "colour": _colour(session),
            "duration_s": feed.duration_s,
            "reconnections": feed.reconnections,
        },
        "position_s": shown.position_s if shown else 0.0,
        "look": {
            "operator": options.operator,
            "automatic": session.automatic_operator,
            "settings": settings,
            "exposure": options.exposure,
            "saturation": options.saturation,
        },
        "backend": session.backend,
        **asdict(session.readings()),
        "chart": shown and shown.tones.chart(),
        "command": _command(session, replace(options, operator=operator or "auto", settings=settings)),
        "recording": recorder
        and {
            "name": printable(os.path.basename(recorder.path)),
            "frames": recorder.frames,
            "seconds": recorder.seconds,
            "dropped": recorder.dropped,
            "is_finished": recorder.is_finished,
        },
        "warnings": [printable(warning) for warning in session.warnings],
    }


def _status(session: Session) -> str:
    feed, now, mapping_since = session.feed, time.monotonic(), session.mapping_since
    if feed.state in ("connecting", "reconnecting"):
        return feed.state
    if session.is_compiling:
        return "compiling"
    if session.shown is None or (mapping_since and now - mapping_since > _NOTICEABLE_S):
        return "working"
    if feed.state == "ended" or feed.is_paused:
        return "ended" if feed.state == "ended" else "paused"
    is_silent = not feed.is_file and now - (session.arrived_at or now) > _NOTICEABLE_S + 1 / feed.rate
    return "stalled" if is_silent else "playing"


def _colour(session: Session) -> dict[str, tuple[str, str]]:
    """Each fact's value and origin."""
    colour = session.feed.colour
    if session.feed.colour_facts or colour is None:
        return session.feed.colour_facts
    return {"transfer": (colour.transfer, "file"), "primaries": (colour.primaries.name, "file")}


def _command(session: Session, options: Options) -> str:
    feed = session.feed
    if feed.is_file:
        return convert_command(feed.name, options, feed.kind == "picture")
    return convert_command(_STAND_IN, replace(options, fps=None, video_track=None), False)
