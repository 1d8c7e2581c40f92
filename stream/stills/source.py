"""A picture, or a numbered sequence of them, as a source."""

from collections.abc import Generator
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any

from ...kernels.errors import InputError, UsageError
from ...kernels.notices import Kind, Warn
from ..colour.description import BT2020, HDR_TRANSFERS, NOT_LINEAR
from ..decimation import Decimation, limited_rate
from ..frame import Frame
from ..framing import Box, box_within_bars
from ..options import InputOptions, OutputOptions
from ..picture import Picture
from ..source import DEFAULT_RATE, Geometry, Source, exact_seconds
from .crop_scale import CropScale
from .gain_maps.light import hdr_rendition
from .metadata.passthrough import warn_of_losses
from .metadata.stripping import stripped
from .pattern import Pattern
from .read import read_still
from .still import Destination, Hdr, Still

_BAR_SAMPLES, _ALPHA_SAMPLES = 24, 5
_MISSING = "{count} frame number(s) are missing from the sequence; a video holds the picture before each."
_OTHER_SIZE = (
    "{path} is {size}, but the sequence began at {first}. Pictures of another size are stretched to fit."
)


class PictureSource(Source):
    """A plain name is a sequence of one. A missing number holds the picture before it.

    A picture keeps its alpha if the `destination` can take that, and is otherwise laid over black. What else that
    cannot hold gets a warning. The `output` options say what is stripped, and whether a gain map's HDR is kept.
    """

    def __init__(
        self,
        path: str,
        options: InputOptions,
        warn: Warn,
        output: OutputOptions | None = None,
        destination: Destination | None = None,
    ) -> None:
        self._options, self._warn, self._output = options, warn, output or OutputOptions()
        self._destination, self._keeps_alpha = destination, bool(destination and destination.has_alpha)
        self.rate = options.fps or DEFAULT_RATE
        pattern = Pattern.parse(path)
        self.files = {1: Path(path)} if pattern.digits is None else pattern.existing()
        if not self.files:
            raise InputError(
                f"{path}: no such file, and no numbered file matches. Check the name and its digits."
            )
        numbers = list(self.files)
        if missing := numbers[-1] - numbers[0] + 1 - len(numbers):
            warn(Kind.DAMAGED(_MISSING, count=missing))
        start_s, end_s = exact_seconds(options.start), exact_seconds(options.duration or 1e12)
        spans = zip(numbers, [*numbers[1:], numbers[-1] + 1], strict=True)
        timed = [
            (number, (number - numbers[0]) / self.rate - start_s, (after - number) / self.rate)
            for number, after in spans
        ]
        self._timed = [entry for entry in timed if 0 <= entry[1] < end_s]
        if not self._timed:
            raise UsageError(f"{path}: no frame lies in the time asked for; there are {len(numbers)}.")
        self.duration_s = len(self._timed) / self.rate if len(self._timed) > 1 else None
        if options.max_fps and options.max_fps < self.rate:
            self._timed = list(Decimation(self.rate, options.max_fps)(self._timed))
            self.rate = limited_rate(self.rate, options.max_fps)
        self.time_base = 1 / self.rate
        self.numbers, self.frame_estimate = [entry[0] for entry in self._timed], len(self._timed)
        first, self._has_mixed_sizes = self._read(self.numbers[0]), False
        self._crop_scale = CropScale(first, options, self._within_bars, warn)
        picture = self._picture(self.numbers[0], first)
        self._first: Picture | None = picture
        colour = self.colour = picture.frame.colour
        # Whether the pictures are the SDR bases of gain-map photos.
        self.has_gain_map = picture.hdr is not None or first.is_sdr_base
        self.has_alpha = self._keeps_alpha and first.has_alpha
        values = {"transfer": colour.transfer, "primaries": colour.primaries.name, "matrix": colour.matrix}
        values["range"] = "full" if colour.full_range else "limited"
        self.colour_facts = {
            name: (value, f"--{name}" if getattr(options, name) else first.origins.get(name, "assumed"))
            for name, value in values.items()
        }
        if colour.transfer != first.frame.colour.transfer:
            self.colour_facts["transfer"] = (colour.transfer, "its gain map")
        self.geometry, self._format = Geometry(*self._crop_scale.size), first.format

    def facts(self) -> dict[str, Any]:
        kind = "picture" if len(self.files) == 1 else "sequence"
        width, height = self._crop_scale.size
        return {"kind": kind, "format": self._format, "width": width, "height": height}

    @property
    def times_s(self) -> list[Fraction]:
        return [time_s for _, time_s, _ in self._timed]

    def skip_to(self, from_s: Fraction) -> None:
        """Start at the picture that is showing then."""
        if (skipped := sum(time_s <= from_s for time_s in self.times_s) - 1) > 0:
            self._timed, self._first = self._timed[skipped:], None

    def items(self) -> Generator[Picture, None, None]:
        for number, time_s, duration_s in self._timed:
            picture, self._first = self._first or self._picture(number, self._read(number)), None
            frame = replace(picture.frame, time_s=float(time_s))
            yield replace(picture, frame=frame, time_s=time_s, duration_s=duration_s)

    def _read(self, number: int) -> Still:
        still = read_still(
            self.files[number],
            flatten=not self._keeps_alpha,
            options=self._options,
            keeps_hdr=self._output.gain_map or self._output.to != "sdr",
            may_hide_all=lambda: self._uses_alpha,
        )
        for note in still.notes:
            self._warn(note)
        metadata = stripped(still.metadata, self._output.strip)
        return replace(still, frame=self._as_stated(still), metadata=metadata)

    @cached_property
    def _uses_alpha(self) -> bool:
        """Whether a picture that its alpha hides wholly is part of a fade, as others of the sequence tell."""
        options = replace(self._options, from_gain_map=False)
        files = [self.files[number] for number in self._spread(_ALPHA_SAMPLES)]
        return len(files) > 1 and any(read_still(file, options=options).has_alpha for file in files)

    def _spread(self, most: int) -> list[int]:
        """Frame numbers from all over the sequence, whatever part of it is converted."""
        numbers = list(self.files)
        count = min(len(numbers), most)
        return [numbers[index * (len(numbers) - 1) // max(count - 1, 1)] for index in range(count)]

    def _as_stated(self, still: Still) -> Frame:
        """With the user's colour options in place of the file's tags."""
        options = self._options
        if still.format == "heif":  # Its reader has heeded these on the way to RGB.
            options = replace(options, matrix=None, range=None)
        frame, colour = still.frame, still.frame.colour.overridden(options)
        is_assumed = not options.primaries and still.origins.get("primaries") == "assumed"
        if is_assumed and colour.transfer in HDR_TRANSFERS:
            colour = replace(colour, primaries=BT2020)  # BT.2100 has no others.
        if options.nits_per_unit and colour.transfer != "linear":
            self._warn(NOT_LINEAR)
        if frame.colour.matrix == "rgb" != colour.matrix:
            self._warn(Kind.IGNORED("--matrix was ignored, since the picture is RGB."))
            colour = replace(colour, matrix="rgb")
        return replace(frame, colour=colour)

    def _within_bars(self) -> Box | None:
        """From the whole sequence, whatever part is converted, so that a trial is cut as the job will be."""
        options = replace(self._options, from_gain_map=False)
        return box_within_bars(
            self._as_stated(read_still(self.files[number], flatten=True, options=options))
            for number in dict.fromkeys((self._timed[0][0], *self._spread(_BAR_SAMPLES)))
        )

    def _picture(self, number: int, still: Still) -> Picture:
        if still.frame.size != self._crop_scale.whole_size and not self._has_mixed_sizes:
            self._has_mixed_sizes = True
            size, first = ("{}×{}".format(*each) for each in (still.frame.size, self._crop_scale.whole_size))
            self._warn(Kind.CHANGED(_OTHER_SIZE, path=self.files[number], size=size, first=first))
        still = self._crop_scale(still)
        picture = Picture(still.frame, alpha=still.alpha, metadata=still.metadata)
        if self._destination:
            warn_of_losses(still.metadata, self._destination.format, self._warn)
        if not (still.gain_map and still.frame.colour.is_sdr):
            return picture
        # After scaling, so that a large photo never exists as floats.
        hdr = hdr_rendition(still.frame, still.gain_map, self._crop_scale.part)
        is_mapped = self._options.from_gain_map or self._output.to != "sdr"
        return replace(picture, frame=hdr) if is_mapped else replace(picture, hdr=Hdr(hdr))
