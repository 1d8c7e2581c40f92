"""Everything that a user can ask of a conversion. Importing this loads nothing heavy."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from ..kernels.errors import UsageError
from ..operators.parameters import Parameter
from ..operators.registry import make_operator

BACKENDS = ("auto", "cpu", "cuda")
TRANSFERS = ("pq", "hlg", "bt709", "srgb", "gamma22", "linear")
PRIMARIES = ("bt709", "bt2020", "p3", "dci-p3", "bt601", "bt470bg")
MATRICES = ("bt709", "bt2020", "bt601", "smpte240m", "chroma-derived", "ycgco", "ictcp", "rgb")
RANGES = ("limited", "full")
# FFmpeg's names for the same things, and others that people type.
_ALIASES = {
    "transfer": {"smpte2084": "pq", "st2084": "pq", "arib-std-b67": "hlg", "sdr": "bt709", "bt1886": "bt709"},
    "primaries": {
        "smpte432": "p3",
        "display-p3": "p3",
        "p3-d65": "p3",
        "smpte431": "dci-p3",
        "srgb": "bt709",
    },
    "matrix": {
        "bt2020nc": "bt2020",
        "bt2020ncl": "bt2020",
        "smpte170m": "bt601",
        "bt470bg": "bt601",
        "gbr": "rgb",
    },
    "range": {"tv": "limited", "mpeg": "limited", "pc": "full", "jpeg": "full"},
}

EXPOSURE = Parameter(0.0, "Brighten or darken the result; highlights roll off", -10, 10, "stops")
SATURATION = Parameter(1.0, "Colourfulness of the result; 0 is grey", 0, 4)
_NUMBERS = {
    "exposure": EXPOSURE,
    "saturation": SATURATION,
    "crf": Parameter(0.0, "", 0, 63),
    "threads": Parameter(0, "", 1, 1024),
    "bit_depth": Parameter(0, "", 8, 32),
    "quality": Parameter(0, "", 1, 100),
    "video_track": Parameter(0, "", 0, 9999),
}
_SWITCH = Parameter(False, "")
_MAX_SIDE_PX = 65_535
_CLUSTER = r"local|(\w+://)?[^\s/]+:\d{1,5}/?"


@dataclass(frozen=True)
class Options:
    """Values may also be given as the text that a user types; they are checked and converted on creation."""

    operator: str = "auto"
    settings: Mapping[str, object] = field(default_factory=dict)
    exposure: float = 0.0
    saturation: float = 1.0
    temporal: bool = True

    transfer: str | None = None
    primaries: str | None = None
    matrix: str | None = None
    range: str | None = None

    size: tuple[int, int] | None = None  # A side of 0 follows from the other.
    start: float = 0.0
    duration: float | None = None
    fps: Fraction | None = None
    video_track: int | None = None
    audio: str = "all"  # "all", "none", or track numbers and languages with commas between.
    subtitles: str = "all"

    format: str | None = None
    codec: str | None = None
    crf: float | None = None
    preset: str | None = None
    bit_depth: int | None = None
    quality: int | None = None
    encoder_options: Mapping[str, str] = field(default_factory=dict)
    hdr_peak_nits: float | None = field(init=False, default=None)  # From an operator whose result is HDR.

    backend: str = "auto"
    threads: int | None = None
    overwrite: bool = False

    resume: bool = False
    segment: float | None = None  # Seconds.
    cluster: str | None = None  # "local", or a Dask scheduler's address.

    def __post_init__(self) -> None:
        for name in ("settings", "encoder_options"):
            if not isinstance(getattr(self, name), Mapping):
                raise UsageError(f"{name} must be a dict of names and values, not {getattr(self, name)!r}.")
        parsed: dict[str, object] = {
            "start": parse_seconds("start", self.start),
            "backend": _choice("backend", self.backend, BACKENDS),
            "encoder_options": {str(key): str(value) for key, value in self.encoder_options.items()},
        }
        for name in ("temporal", "overwrite", "resume"):
            parsed[name] = _SWITCH.parse(name, getattr(self, name))
        for name in ("operator", "format", "codec", "preset"):
            if getattr(self, name) is not None:
                parsed[name] = str(getattr(self, name))
        for name, declared in _NUMBERS.items():
            if getattr(self, name) is not None:
                parsed[name] = declared.parse(f"--{name.replace('_', '-')}", getattr(self, name))
        for name, choices in zip(_ALIASES, (TRANSFERS, PRIMARIES, MATRICES, RANGES), strict=True):
            if getattr(self, name) is not None:
                parsed[name] = _choice(name, getattr(self, name), choices)
        if self.duration is not None:
            parsed["duration"] = parse_seconds("duration", self.duration, positive=True)
        if self.segment is not None:
            parsed["segment"] = parse_seconds("segment", self.segment, positive=True)
        if self.cluster is not None and not re.fullmatch(_CLUSTER, str(self.cluster)):
            raise UsageError(
                f"--cluster must be local, or an address like tcp://host:8786, not {self.cluster!r}."
            )
        if self.size is not None:
            parsed["size"] = parse_size(self.size)
        if self.fps is not None:
            parsed["fps"] = parse_rate(self.fps)
        for name, value in parsed.items():
            object.__setattr__(self, name, value)
        peak = (
            None if self.operator == "auto" else make_operator(self.operator, self.settings).output_peak_nits
        )
        object.__setattr__(self, "hdr_peak_nits", peak)
        if peak and (self.bit_depth or 10) < 10:
            raise UsageError("HDR needs 10 bits or more. Leave out --bit-depth.")

    @property
    def is_segmented(self) -> bool:
        return bool(self.resume or self.segment or self.cluster)

    def output_size(self, width: int, height: int) -> tuple[int, int]:
        """The size asked for, given the size at which the source is shown."""
        wanted_width, wanted_height = self.size or (width, height)
        return (
            wanted_width or max(round(width * wanted_height / height / 2) * 2, 2),
            wanted_height or max(round(height * wanted_width / width / 2) * 2, 2),
        )


def _choice(name: str, given: str, choices: Iterable[str]) -> str:
    text = str(given).lower().replace(".", "")
    text = _ALIASES.get(name, {}).get(text, text)
    if text not in choices:
        raise UsageError(f"Unknown --{name} {given!r}. Choose from {', '.join(choices)}.")
    return text


def parse_seconds(name: str, given: object, positive: bool = False) -> float:
    """Seconds, or [hours:]minutes:seconds."""
    try:
        parts = [float(part) for part in str(given).split(":")]
    except ValueError:
        parts = [math.nan]
    seconds = sum(part * 60**place for place, part in enumerate(reversed(parts[-3:])))
    if len(parts) > 3 or min(parts) < 0 or not seconds < 1e9 or (positive and seconds == 0):
        raise UsageError(
            f"--{name} must be a time{' above 0' * positive}, such as 90.5 or 1:30.5, not {given!r}."
        )
    return seconds


def parse_size(given: object) -> tuple[int, int]:
    text = "x".join(map(str, given)) if isinstance(given, tuple | list) else str(given)
    match = re.fullmatch(r"(\d{0,9}|-[12])[x×:](\d{0,9}|-[12])", text.strip().lower())
    width, height = (max(int(side or 0), 0) for side in match.groups()) if match else (0, 0)
    if not 0 < max(width, height) <= _MAX_SIDE_PX or text.strip().startswith("0x0"):
        raise UsageError(f"--size must be like 1280x720, or 1280x to keep the shape, not {given!r}.")
    return width, height


def parse_rate(given: object) -> Fraction:
    try:
        rate = Fraction(str(given)) if len(str(given)) < 40 and "e" not in str(given).lower() else Fraction(0)
    except (ValueError, ZeroDivisionError):
        rate = Fraction(0)
    if not Fraction(1, 1000) <= rate <= 1000:
        raise UsageError(f"--fps must be a rate such as 24, 29.97 or 30000/1001, not {given!r}.")
    ntsc = Fraction(round(rate * 1001 / 1000) * 1000, 1001)  # 29.97 is how people write 30000/1001.
    return ntsc if rate.denominator > 1 and abs(ntsc - rate) < rate / 5000 else rate.limit_denominator(10_000)
