"""Everything that a user can ask of a conversion, in four groups. Importing this loads nothing heavy.

Each option is declared once. Its flag, keyword, check, help and place in a stored job all follow from that.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from enum import Enum
from fractions import Fraction
from typing import Any, ClassVar, NamedTuple

from ..kernels.errors import UsageError
from ..operators.parameters import Parameter
from ..operators.registry import LOG_DEFAULT, OPERATORS
from .typed_values import (
    Choice,
    parse_bitrate,
    parse_cluster,
    parse_crop,
    parse_encoder_options,
    parse_file_size,
    parse_fit,
    parse_length,
    parse_operator,
    parse_pairs,
    parse_rate,
    parse_seconds,
    parse_size,
    parse_text,
)

EXPOSURE = Parameter(0.0, "Brighten or darken the result; highlights roll off", -10, 10, "stops")
SATURATION = Parameter(1.0, "Colourfulness of the result; 0 is grey", 0, 4)
_SWITCH = Parameter(False, "").parse
# With FFmpeg's names for the same things, and others that people type.
_TRANSFER = Choice(
    "pq=smpte2084=st2084 hlg=arib-std-b67 bt709=sdr=bt1886 srgb gamma22 linear apple-log=applelog s-log3=slog3 "
    "s-log2=slog2 v-log=vlog c-log2=clog2 c-log3=clog3 d-log=dlog logc3=log-c3 logc4=log-c4 n-log=nlog"
)
_PRIMARIES = Choice(
    "bt709=srgb bt2020 p3=smpte432=display-p3=p3-d65 dci-p3=smpte431 bt601 bt470bg "
    "acescg=ap1=aces-ap1 aces2065=aces2065-1=ap0=aces-ap0 s-gamut=sgamut s-gamut3=sgamut3 "
    "s-gamut3-cine=s-gamut3cine=sgamut3cine v-gamut cinema-gamut d-gamut awg3 awg4 apple-wide-gamut"
)
_MATRIX = Choice(
    "bt709 bt2020=bt2020nc=bt2020ncl bt2020c=bt2020cl bt601=smpte170m=bt470bg smpte240m chroma-derived "
    "chroma-derived-c ycgco ictcp rgb=gbr"
)
_RANGE, _BACKEND = Choice("limited=tv=mpeg full=pc=jpeg"), Choice("auto cpu cuda")
_DECODER = Choice("auto software cuda videotoolbox d3d11va")
_STANDARD = Choice("sdr hdr10=pq hlg")
_STRIP = Choice("location all")
_AUDIO_CODEC = Choice("auto copy aac opus=libopus ac3=ac-3 eac3=e-ac-3")
_RATE_OPTIONS = ("b", "cq", "crf", "qp")  # An encoder's own.
_TRACKS = "all (the default), none, or stream numbers and languages"


class Trait(Enum):
    """What a job must have for an option to act on it. The value says that it does not."""

    VIDEO_INPUT = "the input is not a video"
    PICTURE_INPUT = "the input is a video"
    MOVING_INPUT = "the input is one picture"
    OUTPUT = "nothing is written"
    VIDEO_OUTPUT = "the output is not a video"
    ENCODER = "no video is encoded"
    LOSSY_PICTURES = "no JPEG, WebP, AVIF, HEIC or JPEG XL picture is written"


_VIDEO, _PICTURES, _MOVING = (Trait.VIDEO_INPUT,), (Trait.PICTURE_INPUT,), (Trait.MOVING_INPUT,)
_WRITTEN = (Trait.OUTPUT,)
_VIDEO_WRITTEN, _LOSSY = (*_WRITTEN, Trait.VIDEO_OUTPUT), (*_WRITTEN, Trait.LOSSY_PICTURES)
_ENCODED, _SIDE_STREAMS = (*_VIDEO_WRITTEN, Trait.ENCODER), (*_VIDEO_WRITTEN, *_VIDEO)


class Declared(NamedTuple):
    default: object
    metavar: str  # Empty for a switch.
    help: str
    # Given the flag, and a value or the text that a user types for it.
    parse: Callable[[str, Any], object] = parse_text
    flag: str = ""  # Its field's name with dashes, unless one is given.
    for_frames: bool = False  # Whether it means something where no file is read or written.
    needs: tuple[Trait, ...] = ()


def option(*facts: Any, **named_facts: Any) -> Any:
    """Declare a field of a group, with the facts that `Declared` has."""
    declared = Declared(*facts, **named_facts)
    return field(default_factory=lambda: declared.default, metadata={"option": declared})


def _number(low: float, high: float) -> Callable[[str, Any], object]:
    """A whole number, if the limits are."""
    return Parameter(low, "", low, high).parse


@dataclass(frozen=True)
class Group:
    """Values may also be given as the text that a user types; they are checked and converted on creation."""

    title: ClassVar[str]

    @classmethod
    def declared(cls) -> dict[str, Declared]:
        options: dict[str, Declared] = {each.name: each.metadata["option"] for each in fields(cls)}
        return {
            name: each._replace(flag=each.flag or f"--{name.replace('_', '-')}")
            for name, each in options.items()
        }

    def __post_init__(self) -> None:
        for name, declared in self.declared().items():
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, declared.parse(declared.flag, given))

    def chosen(self) -> Iterator[tuple[str, Declared, Any]]:
        """Those that differ from their defaults, so that a new option changes nothing that is made from them."""
        for name, declared in self.declared().items():
            if (value := getattr(self, name)) != declared.default:
                yield name, declared, value


@dataclass(frozen=True)
class Look(Group):
    title = "look"

    operator: str = option(
        "auto", "NAME", f"auto (the default), {', '.join(OPERATORS)}, {LOG_DEFAULT} or none", parse_operator
    )
    settings: Mapping[str, object] = option(
        {}, "NAME=VALUE", "An operator parameter; repeatable", parse_pairs, flag="--set"
    )
    exposure: float = option(0.0, "STOPS", EXPOSURE.help, EXPOSURE.parse, for_frames=True)
    saturation: float = option(1.0, "X", SATURATION.help, SATURATION.parse, for_frames=True)
    temporal: bool = option(
        True,
        "",
        "Map each frame without regard to the others",
        _SWITCH,
        flag="--no-temporal",
        for_frames=True,
        needs=_MOVING,
    )
    as_published: bool = option(
        False,
        "",
        "The operator exactly as its paper has it, frame by frame, with no safeguards",
        _SWITCH,
        for_frames=True,
    )


@dataclass(frozen=True)
class InputOptions(Group):
    title = "input; a colour option takes the place of the file's tag"

    transfer: str | None = option(None, "NAME", _TRANSFER.help, _TRANSFER, for_frames=True)
    primaries: str | None = option(None, "NAME", _PRIMARIES.help, _PRIMARIES, for_frames=True)
    matrix: str | None = option(None, "NAME", _MATRIX.help, _MATRIX, for_frames=True)
    range: str | None = option(None, "NAME", _RANGE.help, _RANGE, for_frames=True)
    nits_per_unit: float | None = option(
        None, "N", "The luminance of 1.0 in linear input, in cd/m²", _number(1e-6, 1e9), for_frames=True
    )
    start: float = option(0.0, "TIME", "Skip to this time: seconds, or h:m:s", parse_seconds, needs=_MOVING)
    duration: float | None = option(None, "TIME", "Stop after this long", parse_length, needs=_MOVING)
    fps: Fraction | None = option(
        None,
        "RATE",
        "Frame rate of an image sequence (24) or a raw stream",
        parse_rate,
        for_frames=True,
        needs=_MOVING,
    )
    size: tuple[int, int] | None = option(
        None, "WxH", "Scale before tone mapping; 1280x or x720 keeps the shape", parse_size, for_frames=True
    )
    fit: tuple[int, int] | None = option(
        None,
        "WxH|1080p",
        "Scale down to fit, in either orientation, keeping the shape",
        parse_fit,
        for_frames=True,
    )
    crop: tuple[int, ...] | str | None = option(
        None,
        "auto|W:H:X:Y",
        "Cut off black bars, or keep this box; before scaling",
        parse_crop,
        for_frames=True,
    )
    max_fps: Fraction | None = option(
        None, "RATE", "Drop frames to stay at or under this rate", parse_rate, needs=_MOVING
    )
    video_track: int | None = option(
        None, "N", "The video stream's number, as probe shows it", _number(0, 9999), needs=_VIDEO
    )
    layer: str | None = option(None, "NAME", "An EXR's layer or part; the beauty by default", needs=_PICTURES)
    from_gain_map: bool = option(
        False, "", "Tone-map a gain-map photo's HDR picture, not its base", _SWITCH, needs=_PICTURES
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.size and self.fit:
            raise UsageError("--size and --fit both set the size. Leave one out.")
        if self.nits_per_unit and self.transfer not in (None, "linear"):
            raise UsageError(
                "--nits-per-unit is for linear light, which --transfer rules out. Leave one out."
            )

    def at_size(self, size: tuple[int, int]) -> InputOptions:
        """With this size in place of whatever was asked for."""
        return replace(self, size=size, fit=None)


@dataclass(frozen=True)
class OutputOptions(Group):
    title = "output"

    to: str = option("sdr", "NAME", f"What the output is: {_STANDARD.help}", _STANDARD, for_frames=True)
    peak: float | None = option(
        None,
        "NITS",
        "An HDR output's peak. Without it hdr10 keeps the source's light; hlg and expand have 1000",
        _number(100.0, 10_000),
        for_frames=True,
    )
    format: str | None = option(
        None, "NAME", "Output format where the name does not tell; null discards", needs=_WRITTEN
    )
    codec: str | None = option(
        None, "NAME", "h264, hevc, av1, vp9, prores, ffv1 or an FFmpeg encoder's name", needs=_VIDEO_WRITTEN
    )
    crf: float | None = option(
        None, "N", "Video quality; lower is better and larger", _number(0.0, 63), needs=_ENCODED
    )
    bitrate: int | None = option(
        None,
        "RATE",
        "The video's average bits a second, such as 8M, in place of --crf",
        parse_bitrate,
        needs=_ENCODED,
    )
    target_size: int | None = option(
        None,
        "SIZE",
        "The most bytes for the whole file, such as 700M; in two passes",
        parse_file_size,
        needs=_ENCODED,
    )
    preset: str | None = option(None, "NAME", "Encoder speed, such as veryfast or slow", needs=_ENCODED)
    bit_depth: int | None = option(
        None,
        "BITS",
        "8 (the default; 10 for HDR), 10 or 12 for video; 16 for PNG and TIFF",
        _number(8, 32),
        for_frames=True,
        needs=_WRITTEN,
    )
    quality: int | None = option(
        None, "N", "Quality of JPEG, WebP, AVIF, HEIC and JPEG XL, 1 to 100", _number(1, 100), needs=_LOSSY
    )
    encoder_options: Mapping[str, str] = option(
        {},
        "K=V",
        "For the encoder; repeatable",
        parse_encoder_options,
        flag="--encoder-option",
        needs=_ENCODED,
    )
    audio: str = option("all", "LIST", _TRACKS, needs=_SIDE_STREAMS)
    audio_codec: str = option(
        "auto", "NAME", f"How audio is written: {_AUDIO_CODEC.help}", _AUDIO_CODEC, needs=_SIDE_STREAMS
    )
    audio_bitrate: int | None = option(
        None,
        "RATE",
        "Bits a second for each track that is encoded, such as 256k",
        parse_bitrate,
        needs=_SIDE_STREAMS,
    )
    stereo: bool = option(False, "", "Mix surround sound down to two channels", _SWITCH, needs=_SIDE_STREAMS)
    subtitles: str = option("all", "LIST", _TRACKS.replace("none,", "none, forced,"), needs=_SIDE_STREAMS)
    burn_subtitles: str | None = option(
        None,
        "forced|STREAM|LANGUAGE|FILE",
        "Draw these subtitles into the picture, after tone mapping",
        needs=_MOVING,
    )
    strip: str | None = option(None, "location|all", "Leave locations, or all metadata, out", _STRIP)
    gain_map: bool = option(
        False, "", "A JPEG also holds the HDR picture, for HDR screens", _SWITCH, needs=_LOSSY
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.gain_map and self.to != "sdr":
            raise UsageError(
                "--gain-map adds HDR to an SDR picture, so it cannot go with --to. Leave one out."
            )
        if self.target_size and self.bitrate:
            raise UsageError("--target-size takes the place of --bitrate. Leave one out.")
        rivals = ["--crf"] * (self.crf is not None)
        rivals += [f"{name} in --encoder-option" for name in _RATE_OPTIONS if name in self.encoder_options]
        if self.rate_flag and rivals:
            raise UsageError(f"{self.rate_flag} takes the place of {rivals[0]}. Leave one out.")
        if (self.stereo or self.audio_bitrate) and self.audio_codec == "copy":
            flag = "--stereo" if self.stereo else "--audio-bitrate"
            raise UsageError(
                f"{flag} must encode the audio anew, which --audio-codec copy forbids. Leave one out."
            )

    @property
    def rate_flag(self) -> str:
        """The one that sets the video's bit rate, if any does."""
        return "--bitrate" if self.bitrate else "--target-size" if self.target_size else ""


@dataclass(frozen=True)
class Running(Group):
    """How a job runs. None of this changes what it makes."""

    title = "running"

    backend: str = option("auto", "NAME", _BACKEND.help, _BACKEND, for_frames=True)
    decoder: str = option("auto", "NAME", f"For video: {_DECODER.help}", _DECODER, needs=_VIDEO)
    threads: int | None = option(
        None, "N", "Threads for each stage; all cores by default", _number(1, 1024), for_frames=True
    )
    overwrite: bool = option(False, "", "Replace existing outputs", _SWITCH)
    resume: bool = option(
        False, "", "Keep finished segments of a video, and go on from any that exist", _SWITCH, needs=_MOVING
    )
    segment: float | None = option(
        None, "SECONDS", "Length of a segment; 60 by default", parse_length, needs=_MOVING
    )
    cluster: str | None = option(
        None,
        "local|ADDRESS",
        "Spread the work over local processes, or a Dask cluster",
        parse_cluster,
        needs=_MOVING,
    )

    @property
    def is_segmented(self) -> bool:
        return bool(self.resume or self.segment or self.cluster)


GROUPS = (Look, InputOptions, OutputOptions, Running)
DECLARED = {name: declared for group in GROUPS for name, declared in group.declared().items()}


class Options(NamedTuple):
    """A whole job's options. Each part of the job gets only its own group."""

    look: Look = Look()
    input: InputOptions = InputOptions()
    output: OutputOptions = OutputOptions()
    running: Running = Running()

    def having(self, **values: Any) -> Options:
        """With these options changed, whichever groups they are in."""
        if unknown := values.keys() - DECLARED.keys():
            raise UsageError(
                f"Unknown option {min(unknown)!r}. An operator's parameters go in settings={{...}}."
            )
        changed = ({name: values.get(name, value) for name, value in vars(group).items()} for group in self)
        return Options(*(group(**each) for group, each in zip(GROUPS, changed, strict=True)))

    def affecting_result(self) -> list[tuple[str, Declared, Any]]:
        """The chosen options that shape the result."""
        return [*self.look.chosen(), *self.input.chosen(), *self.output.chosen()]
