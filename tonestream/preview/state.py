"""Everything that the page shows besides the picture, as JSON."""

import os
import time
from dataclasses import asdict, replace

from ..comparison.command import convert_command
from ..console import printable
from ..operators.registry import operator_class
from ..stream.colour.cube import refusal
from ..stream.live.feed import Feed
from ..stream.live.output.sender import Sender
from ..stream.live.session import Session
from ..stream.operator_choice import operator_name
from ..stream.options import Look
from .controls import parsed_settings

STATE_VERSION = 1
_NOTICEABLE_S = 1.5
_STAND_IN = "input.mkv"  # `convert` reads no cameras or streams.


def describe(session: Session) -> dict[str, object]:
    feed, tuning, shown, recorder = session.feed, session.tuning, session.shown, session.recorder
    look, colour = tuning.look, feed.colour
    operator = operator_name(colour, look.operator) if colour else look.operator
    settings = {} if operator == "auto" else parsed_settings(operator, look.settings, look.as_published)
    return {
        "version": STATE_VERSION,
        "status": _status(session),
        "trouble": feed.trouble,
        "paused": feed.is_paused,
        "source": {
            "name": source_name(feed),
            "kind": feed.kind,
            "size": shown and shown.size,
            "rate": float(feed.rate) if shown else None,
            "colour": feed.colour_facts,
            "duration_s": feed.duration_s,
            "reconnections": feed.reconnections,
        },
        "position_s": shown.position_s if shown else 0.0,
        "look": {
            "operator": look.operator,
            "automatic": colour and operator_name(colour),
            "settings": settings,
            "exposure": look.exposure,
            "saturation": look.saturation,
        },
        "backend": session.backend,
        **asdict(session.readings()),
        "chart": shown and shown.tones.chart(),
        "command": _command(session, replace(look, operator=operator, settings=settings)),
        "cube_refusal": colour and refusal(operator_class(operator)),
        "recording": recorder
        and {
            "name": printable(os.path.basename(recorder.path)),
            "frames": recorder.frames,
            "seconds": recorder.seconds,
            "dropped": recorder.dropped,
            "is_finished": recorder.is_finished,
        },
        "output": session.sender and _output(session.sender, feed),
        "warnings": [printable(warning) for warning in (*session.report.warnings, *tuning.warnings)],
    }


def source_name(feed: Feed) -> str:
    return printable(os.path.basename(feed.name) if feed.is_file else feed.name)


def _output(sender: Sender, feed: Feed) -> dict[str, object]:
    link, connection = sender.link, sender.link.connection
    return {
        "name": printable(sender.name),
        "status": "slow" if connection and connection.is_backed_up else link.state,
        "trouble": link.trouble,
        "reconnections": link.reconnections,
        "has_audio": feed.has_audio,
        **asdict(sender.meter.read()),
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


def _command(session: Session, look: Look) -> str:
    if session.feed.is_file:
        return convert_command(session.feed.name, look, session.input, session.feed.kind == "picture")
    return convert_command(_STAND_IN, look, replace(session.input, fps=None, video_track=None), False)
