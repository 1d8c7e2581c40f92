"""Reading the values that users type. Each parser takes the flag to name in its error, and the value."""

import math
import re
from collections.abc import Mapping
from fractions import Fraction

from ..kernels.errors import UsageError

_MAX_SIDE_PX = 65_535
BITRATES = range(10_000, 2_000_000_001)  # Encoders hold them in 32 bits.
_LEAST_FILE_BYTES = 1000  # A smaller number has lost its unit.
_OWN_FLAGS = {"b": "--bitrate", "vb": "--bitrate", "c": "--codec", "codec": "--codec", "r": "--max-fps"}
_NEAREST_OPERATORS = {
    name: nearest
    for nearest, names in {
        "faithful, the default for HDR video": "hable mobius bt2390 bt2446 bt2446a spline st209440 st209410 uncharted2",
        "vivid for renders, or faithful for HDR video": "aces filmic agx",
        "none": "clip linear",
        "reinhard": "reinhard02 reinhard05 drago drago03",
        "bilateral": "durand durand02",
        "gradient": "fattal fattal02 mantiuk mantiuk06",
    }.items()
    for name in names.split()
}
_NAMED_BOXES = {"4k": "2160p", "8k": "4320p"}


class Choice:
    """From names with spaces between. Each may be followed by aliases, as in `limited=tv`."""

    def __init__(self, names: str) -> None:
        self._names = {alias: each.split("=")[0] for each in names.split() for alias in each.split("=")}
        self.help = ", ".join(dict.fromkeys(self._names.values()))

    def __call__(self, flag: str, given: object) -> str:
        if name := self._names.get(str(given).lower().replace(".", "")):
            return name
        raise UsageError(f"Unknown {flag} {given!r}. Choose from {self.help}.")


def parse_text(_flag: str, given: object) -> str:
    return str(given)


def parse_pairs(flag: str, given: object) -> dict[str, object]:
    if not isinstance(given, Mapping):
        raise UsageError(f"{flag} must be a dict of names and values, not {given!r}.")
    return dict(given)


def parse_encoder_options(flag: str, given: object) -> dict[str, str]:
    """FFmpeg's command line writes a dash before a name and a stream's kind after it; encoders know neither."""
    pairs = {str(name): str(value) for name, value in parse_pairs(flag, given).items()}
    for name, value in pairs.items():
        bare, _, streams = name.lstrip("-").partition(":")
        if streams.startswith("a"):
            raise UsageError(
                f"{flag} {name}: only the video's encoder takes options. See --audio-codec and --audio-bitrate."
            )
        if bare != name:
            remedy = f"Use {_OWN_FLAGS[bare]} {value}." if bare in _OWN_FLAGS else f"Write {bare}={value}."
            raise UsageError(f"{flag} {name}: that is how FFmpeg's command line names it. {remedy}")
    return pairs


def parse_operator(flag: str, given: object) -> str:
    """Which names exist is the registry's business; other tools' get the nearest of ours."""
    if nearest := _NEAREST_OPERATORS.get(re.sub(r"[\W_]", "", str(given).lower())):
        raise UsageError(
            f"{given!r} is another tool's operator. The nearest here is {nearest}; "
            f"`tonestream operators` lists all that {flag} takes."
        )
    return str(given)


def parse_cluster(flag: str, given: object) -> str:
    if not re.fullmatch(r"local|(\w+://)?[^\s/]+:\d{1,5}/?", str(given)):
        raise UsageError(f"{flag} must be local, or an address like tcp://host:8786, not {given!r}.")
    return str(given)


def parse_length(flag: str, given: object) -> float:
    return parse_seconds(flag, given, positive=True)


def parse_seconds(flag: str, given: object, positive: bool = False) -> float:
    """Seconds, or [hours:]minutes:seconds."""
    try:
        parts = [float(part) for part in str(given).split(":")]
    except ValueError:
        parts = [math.nan]
    seconds = sum(part * 60**power for power, part in enumerate(reversed(parts[-3:])))
    if len(parts) > 3 or min(parts) < 0 or not seconds < 1e9 or (positive and seconds == 0):
        raise UsageError(
            f"{flag} must be a time{' above 0' * positive}, such as 90.5 or 1:30.5, not {given!r}."
        )
    return seconds


def parse_size(flag: str, given: object) -> tuple[int, int]:
    """A side of 0 follows from the other."""
    text = _joined(given, "x")
    match = re.fullmatch(r"(\d{0,9}|-[12])[x×:](\d{0,9}|-[12])", text)
    width, height = (max(int(side or 0), 0) for side in match.groups()) if match else (0, 0)
    if not 0 < max(width, height) <= _MAX_SIDE_PX or text.startswith("0x0"):
        raise UsageError(f"{flag} must be like 1280x720, or 1280x to keep the shape, not {given!r}.")
    return width, height


def parse_fit(flag: str, given: object) -> tuple[int, int]:
    """A name such as 1080p is the 16:9 box of that height."""
    text = _joined(given, "x")
    sides = (0, 0)
    if match := re.fullmatch(r"(\d{1,5})p", _NAMED_BOXES.get(text, text)):
        sides = math.ceil(int(match[1]) * 8 / 9) * 2, int(match[1])
    elif match := re.fullmatch(r"(\d{1,5})[x×:](\d{1,5})", text):
        sides = int(match[1]), int(match[2])
    if min(sides) < 2 or max(sides) > _MAX_SIDE_PX:
        raise UsageError(f"{flag} must be a box like 1920x1080, or a name like 1080p, not {given!r}.")
    return sides


def parse_crop(flag: str, given: object) -> tuple[int, ...] | str:
    """A box without its corner is in the middle."""
    text = _joined(given, ":").removeprefix("crop=")  # As FFmpeg's cropdetect prints it.
    if text == "auto":
        return text
    if re.fullmatch(r"\d{1,5}:\d{1,5}(:\d{1,5}:\d{1,5})?", text):
        box = tuple(map(int, text.split(":")))
        if min(box[:2]) > 0:
            return box
    raise UsageError(f"{flag} must be auto, or width:height:x:y like 3840:1600:0:280, not {given!r}.")


def _joined(given: object, separator: str) -> str:
    return (
        (separator.join(map(str, given)) if isinstance(given, tuple | list) else str(given)).strip().lower()
    )


def parse_bitrate(flag: str, given: object) -> int:
    """In bits a second."""
    bits = _decimal_units(given, "bps|b/s|bit/s")
    if bits not in BITRATES:
        raise UsageError(f"{flag} must be from 10k to 2000M bits a second, like 8M or 800k, not {given!r}.")
    return bits


def parse_file_size(flag: str, given: object) -> int:
    """In bytes."""
    size_bytes = _decimal_units(given, "b")
    if size_bytes < _LEAST_FILE_BYTES:
        raise UsageError(f"{flag} must be a size in decimal units, like 700M or 4.7G, not {given!r}.")
    return size_bytes


def _decimal_units(given: object, units: str) -> int:
    """0 if it is no such number."""
    match = re.fullmatch(rf"(\d{{1,15}}(?:\.\d{{0,9}})?) ?([kmg]?)(?:{units})?", str(given).strip().lower())
    return int(Fraction(match[1]) * 1000 ** " kmg".index(match[2] or " ")) if match else 0


def parse_rate(flag: str, given: object) -> Fraction:
    try:
        rate = Fraction(str(given)) if len(str(given)) < 40 and "e" not in str(given).lower() else Fraction(0)
    except (ValueError, ZeroDivisionError):
        rate = Fraction(0)
    if not Fraction(1, 1000) <= rate <= 1000:
        raise UsageError(f"{flag} must be a rate such as 24, 29.97 or 30000/1001, not {given!r}.")
    ntsc = Fraction(round(rate * 1001 / 1000) * 1000, 1001)  # 29.97 is how people write 30000/1001.
    return ntsc if rate.denominator > 1 and abs(ntsc - rate) < rate / 5000 else rate.limit_denominator(10_000)
