"""Working out each frame's colour: the user's word, then the frame's tags, the stream's, and last a guess."""

import math
import struct
from dataclasses import replace
from typing import Any

from av import VideoFrame
from av.container import InputContainer
from av.sidedata.sidedata import SideDataContainer

from ....kernels.notices import Kind, Notice, Warn
from ...colour.camera_log import CAMERA_LOGS
from ...colour.description import (
    HDR_TRANSFERS,
    MATRIX_CODES,
    NAMED_PRIMARIES,
    NOT_LINEAR,
    PRIMARIES_CODES,
    SDR_TRANSFERS,
    TRANSFER_CODES,
    Colour,
    DolbyReshaping,
)
from ...options import InputOptions
from ...source import DisplayMatrix
from ..demux.opening import unreadable_dolby_vision
from ..demux.track_header import TrackHeader, read_track_header
from ..syntax.log_tags import LogTag
from .dolby import parse_reshaping

_Facts = dict[str, tuple[str, str]]  # By name, each value and its origin.

_FIELDS = {
    "transfer": ("color_trc", TRANSFER_CODES),
    "primaries": ("color_primaries", PRIMARIES_CODES),
    "matrix": ("colorspace", MATRIX_CODES),
    "range": ("color_range", {1: "limited", 2: "full"}),
}
TAG_ATTRIBUTES = tuple(attribute for attribute, _ in _FIELDS.values())
# What decoders report of a bitstream that describes no colour.
_DECODER_DEFAULTS = {("range", "limited"), ("matrix", "bt709"), ("matrix", "bt601")}
_HLG_FALLBACK_CODE = 14  # Broadcast HLG states BT.2020's SDR curve for old receivers, and its own apart.
_UNSPECIFIED_CODES = (0, 2, 3)
_HDR_SIDE_DATA = ("MASTERING_DISPLAY_METADATA", "CONTENT_LIGHT_LEVEL", "DYNAMIC_HDR_PLUS", "DOVI_METADATA")
_BT2020_NAMES = ("bt2020", "bt2020c")
_WIDE_PRIMARIES = ("bt2020", "p3", "dci-p3")
_UNKNOWN_LOG = (
    "The file names the log curve {curve}, which Tonestream cannot decode, so its look stays flat. "
    "Apply its maker's LUT first, or name a similar curve with --transfer."
)
_STALE_LOG = (
    "The file names the curve {curve}, but a converter has tagged it as finished video, and it is read so. "
    "If it looks flat, pass --transfer {transfer}."
)
_UNTAGGED_SDR = (
    "The video has no transfer tag, so it is taken for SDR and its look is unchanged. "
    "If it is HDR or log, name its curve with --transfer, such as pq or hlg."
)
_LIMITED_LOG = (
    "Cameras record {curve} at full range, but this video says limited, and is read so. "
    "If its shadows are crushed, as an external recorder's would be, pass --range full."
)
_CONFLICT = (
    "The container's colour tags conflict with the bitstream's ({tags}). "
    "The bitstream's are used; if it looks wrong, pass "
)
_UNTAGGED_PQ = (
    "The video has no transfer tag; {reason} suggests PQ. If it looks wrong, pass --transfer: "
    "camera log, such as apple-log or s-log3, is untagged too."
)


def side_data(frame: VideoFrame) -> Any:
    """Not `frame.side_data`, which makes a reference cycle that holds the pixels until a collection."""
    return SideDataContainer(frame)  # type: ignore[call-arg]


def display_matrix(frame: VideoFrame) -> DisplayMatrix | None:
    data = bytes(side_data(frame).get("DISPLAYMATRIX") or b"")
    return struct.unpack_from("9i", data) if len(data) >= 36 else None


def frame_facts(frame: VideoFrame) -> dict[str, Any]:
    a, b, _, c, d, *_ = display_matrix(frame) or (1, 0, 0, 0, 1)
    return {
        "width": frame.width,
        "height": frame.height,
        "pixel_format": frame.format.name,
        "rotation_degrees": round(math.degrees(math.atan2(-c, d))) % 360,  # Clockwise.
        "mirrored": a * d < b * c,
        "interlaced": bool(frame.interlaced_frame),
    }


def _bit_depth(frame: VideoFrame) -> int:
    """The format of a frame on a GPU has no components."""
    return (frame.sw_format or frame.format).components[0].bits


def hdr_side_data(frame: VideoFrame) -> set[str]:
    attached = side_data(frame)
    return {name for name in _HDR_SIDE_DATA if name in attached}


def hdr_formats(container: InputContainer, attached: set[str], colour: Colour) -> list[str]:
    """Their trade names. A disc's Dolby Vision is declared on a second video track."""
    headers = (read_track_header(stream) for stream in container.streams.video)
    profile = next((header.dolby_profile for header in headers if header.dolby_profile), "")
    is_plain_pq = colour.transfer == "pq" and colour.matrix != "ictcp"
    found = {
        "Dolby Vision" + f" profile {profile}" * bool(profile): profile or "DOVI_METADATA" in attached,
        "HDR10+": "DYNAMIC_HDR_PLUS" in attached,
        "HDR10" if "MASTERING_DISPLAY_METADATA" in attached else "PQ": is_plain_pq,
        "HLG": colour.transfer == "hlg",
        **{log.title: colour.transfer == name for name, log in CAMERA_LOGS.items()},
    }
    return [name for name, is_found in found.items() if is_found]


def _tags(holder: object) -> dict[str, str]:
    found = {name: names.get(getattr(holder, field, -1)) for name, (field, names) in _FIELDS.items()}
    return {name: value for name, value in found.items() if value}


def _value(facts: _Facts, name: str) -> str:
    return facts[name][0] if name in facts else ""


class ColourReader:
    """`context` is the stream's codec context, before decoding overwrites its tags."""

    def __init__(
        self,
        name: str,
        options: InputOptions,
        warn: Warn,
        context: object = None,
        header: TrackHeader | None = None,
    ) -> None:
        self._name, self._warn, self._header = name, warn, header or TrackHeader()
        self._stream_tags, self._stream_transfer_code = _tags(context), getattr(context, "color_trc", None)
        self._overrides = {fact: getattr(options, fact) for fact in _FIELDS if getattr(options, fact)}
        self._nits_per_unit = options.nits_per_unit
        self._dolby: tuple[bytes, DolbyReshaping | None] = (b"", None)
        self.log_tag: LogTag | None = None  # The file's own.
        self.facts: _Facts = {}  # The last frame's.

    def separate_container(self, context: Any, has_tags: bool) -> None:
        """Before decoding. A decoder passes the container's tags off as the frame's, unless it has none to pass."""
        if not has_tags:
            self._stream_tags = {}  # They are only the first frame's.
        if not (context.format and context.format.is_rgb):
            context.color_trc = context.color_primaries = context.colorspace = 2
            context.color_range = 0

    def warn_of_conflict(self) -> None:
        """Between the container and the last frame."""
        differing = {
            name: (stated, value)
            for name, (value, origin) in self.facts.items()
            if origin == "frame"
            and (stated := self._stream_tags.get(name, value)) not in (value, "rgb")
            and (value, self._stream_transfer_code) != ("hlg", _HLG_FALLBACK_CODE)
        }
        if differing:
            tags = ", ".join(
                f"{name} {stated} against {value}" for name, (stated, value) in differing.items()
            )
            # These are our own words, and so part of the template.
            flags = " ".join(f"--{name} {stated}" for name, (stated, _) in differing.items())
            self._warn(Kind.ASSUMED(_CONFLICT + flags + ".", tags=tags))

    def _stated_by(self, frame: VideoFrame) -> dict[str, str]:
        tags = _tags(frame)
        if "transfer" in tags or "primaries" in tags:
            return tags
        return {
            name: value
            for name, value in tags.items()
            if (name, value) not in _DECODER_DEFAULTS or self._stream_tags.get(name, "rgb") == "rgb"
        }

    def __call__(self, frame: VideoFrame) -> Colour:
        is_rgb = frame.format.is_rgb or frame.format.has_palette
        facts: _Facts = {}
        ranked = {"stream": self._stream_tags, "frame": self._stated_by(frame), "override": self._overrides}
        for origin, tags in ranked.items():
            facts |= {name: (value, origin) for name, value in tags.items()}
        if is_rgb:
            facts["matrix"] = ("rgb", "pixel format")
            if "range" not in self._overrides and facts.get("range", ("", ""))[1] != "frame":
                facts["range"] = ("full", "pixel format")
        elif _value(facts, "matrix") == "rgb" and "444" not in (frame.sw_format or frame.format).name:
            del facts["matrix"]  # A zeroed tag.

        dolby, doubt = self._dolby_reshaping(frame, facts), None
        if dolby:
            named = {"transfer": "pq", "primaries": "bt2020", "matrix": "ictcp", "range": "full"}
            facts = {name: (value, "Dolby Vision metadata") for name, value in named.items()}
        else:
            doubt = self._heed_log_tag(facts)
            self._settle_log(facts)
        if "transfer" not in facts:
            facts["transfer"] = self._guess_transfer(frame, _value(facts, "matrix"))
            if not doubt and facts["transfer"][0] in SDR_TRANSFERS and _bit_depth(frame) >= 10:
                doubt = Kind.ASSUMED(_UNTAGGED_SDR)
        is_wide = facts["transfer"][0] in HDR_TRANSFERS or any(
            value in _BT2020_NAMES for value, _ in facts.values()
        )
        is_standard_definition = frame.width < 1280 and frame.height <= 576
        assumed = {
            "primaries": "bt2020" if is_wide else "bt709",
            "matrix": "bt2020" if is_wide else "bt601" if is_standard_definition else "bt709",
            "range": "full" if frame.format.name.startswith(("yuvj", "gray")) else "limited",
        }
        self.facts = {name: facts.get(name) or (assumed[name], "assumed") for name in _FIELDS}
        transfer, primaries, matrix, code_range = (value for value, _ in self.facts.values())
        if self._nits_per_unit and transfer != "linear":
            self._warn(NOT_LINEAR)
        colour = Colour(
            transfer, NAMED_PRIMARIES[primaries], matrix, code_range == "full", dolby=dolby, doubt=doubt
        )
        return replace(colour, chroma_siting=self._header.chroma_siting).measured_in(self._nits_per_unit)

    def _heed_log_tag(self, facts: _Facts) -> Notice | None:
        """The usual tags cannot name a camera's curve, so they give way. Returns why not, if they stand."""
        tag, transfer, code_range = self.log_tag, _value(facts, "transfer"), _value(facts, "range")
        if tag is None or "transfer" in self._overrides:
            return None
        is_stale = tag.may_be_stale and transfer and code_range != "full"  # Tagged as a finished video is.
        if tag.transfer and not is_stale:
            facts["transfer"] = (tag.transfer, tag.origin)
            return None
        if transfer in HDR_TRANSFERS:
            return None
        facts.setdefault("transfer", ("bt709", "assumed"))  # Log is no more PQ than it is SDR.
        doubt = Kind.ASSUMED(
            _STALE_LOG if tag.transfer else _UNKNOWN_LOG, curve=tag.title, transfer=tag.transfer
        )
        self._warn(doubt)
        return doubt

    def _settle_log(self, facts: _Facts) -> None:
        """Cameras tag their own gamuts as BT.709 or not at all, so only another tag is believed."""
        tag, transfer, code_range = self.log_tag, _value(facts, "transfer"), _value(facts, "range")
        if not (log := CAMERA_LOGS.get(transfer)):
            return
        usual = f"usual for {log.title}"
        if "primaries" not in self._overrides:
            if tag and tag.transfer == transfer and tag.primaries:
                facts["primaries"] = (tag.primaries, tag.origin)
            elif _value(facts, "primaries") not in _WIDE_PRIMARIES:
                facts["primaries"] = (log.primaries, usual)
        facts.setdefault("matrix", (log.matrix, usual))
        facts.setdefault("range", (log.range, usual))
        if (code_range, log.range) == ("limited", "full") and "range" not in self._overrides:
            self._warn(Kind.ADVICE(_LIMITED_LOG, curve=log.title))

    def _guess_transfer(self, frame: VideoFrame, matrix: str) -> tuple[str, str]:
        if frame.format.name.endswith(("f32le", "f32be", "f16le", "f16be")):
            return "linear", "assumed from float samples"
        bit_depth = _bit_depth(frame)
        if hdr_side_data(frame):
            reason = "its HDR metadata"
        elif matrix in _BT2020_NAMES and bit_depth >= 10:
            reason = f"its BT.2020 matrix at {bit_depth} bits"
        else:
            if frame.color_trc not in _UNSPECIFIED_CODES:
                message = "Transfer function {code} is unknown, and was read as SDR. See --transfer."
                self._warn(Kind.ASSUMED(message, code=frame.color_trc))
            return "bt709", "assumed"
        self._warn(Kind.ASSUMED(_UNTAGGED_PQ, reason=reason))
        return "pq", f"assumed from {reason}"

    def _dolby_reshaping(self, frame: VideoFrame, facts: _Facts) -> DolbyReshaping | None:
        if "matrix" in self._overrides or ("matrix" in facts and not self._header.needs_dolby_reshaping):
            return None
        data = bytes(side_data(frame).get("DOVI_METADATA") or b"")
        if data and data != self._dolby[0]:
            # A frame whose metadata is lost or damaged does best with its neighbour's.
            self._dolby = (data, parse_reshaping(data) or self._dolby[1])
        if self._dolby[1] is None and self._header.needs_dolby_reshaping:
            raise unreadable_dolby_vision(self._name)
        return self._dolby[1]
