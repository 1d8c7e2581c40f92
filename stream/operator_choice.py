"""Which operator a look stands for. `auto` is settled here, and nowhere else."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from ..kernels.errors import UsageError
from ..kernels.notices import Kind, Warn
from ..operators import registry
from .options import Look, Options

if TYPE_CHECKING:
    from ..operators.base import Operator
    from ..operators.display import Display
    from .colour.description import Colour

_SDR_ALREADY = Kind.ADVICE(
    "The input is SDR already, so its look is unchanged. Name an --operator to change it."
).routine("SDR already, so the look is unchanged.")
_SDR_IN_HDR = Kind.ADVICE(
    "The input is SDR, so it looks the same in HDR, with white at 203 nits. --operator expand brightens its highlights."
).routine("SDR, so white is at 203 nits.")


def operator_name(colour: Colour, asked: str = "auto", *, for_hdr: bool = False) -> str:
    if asked != "auto":
        return asked
    if colour.is_sdr:
        return registry.SDR_DEFAULT
    if for_hdr:
        return registry.GRADED_DEFAULT
    if colour.is_log:
        return registry.LOG_DEFAULT
    return registry.SCENE_LIGHT_DEFAULT if colour.is_scene_light else registry.GRADED_DEFAULT


def pinned(look: Look, colour: Colour | None) -> Look:
    """For a look that is being tuned: settings belong to one operator, so they fix the choice."""
    return replace(look, operator=operator_name(colour, look.operator)) if look.settings and colour else look


def checked(options: Options) -> Options:
    """Refuses what is wrong with the operator before any work. For `expand`, --peak becomes its parameter."""
    from .colour.display import display_for

    look, output = options.look, options.output
    if output.peak and look.operator == registry.EXPANDING:
        if "peak_nits" in look.settings:
            raise UsageError("--peak and --set peak_nits are the same thing. Give one of them.")
        options = options.having(settings={**look.settings, "peak_nits": output.peak}, peak=None)
    elif output.peak and output.to == "sdr":
        raise UsageError("--peak is for HDR. Add --to hdr10 or --to hlg, or leave it out.")
    if display_for(options.look, options.output).is_hdr and (options.output.bit_depth or 10) < 10:
        raise UsageError("HDR needs 10 bits or more. Leave out --bit-depth.")
    return options


class OperatorChoice:
    """Is asked for each frame, since a stream can turn from SDR to HDR. Settings are for the first choice."""

    def __init__(
        self, look: Look, warn: Warn, given: Operator | None = None, display: Display | None = None
    ) -> None:
        self._for_hdr = bool(display and display.is_hdr)
        self._look, self._warn, self._given = look, warn, given
        self._made: dict[str, Operator] = {}

    def __call__(self, colour: Colour) -> Operator:
        if self._given:
            return self._given
        name = operator_name(colour, self._look.operator, for_hdr=self._for_hdr)
        if name not in self._made:
            from ..operators.hdr import make_hdr_operator

            make = make_hdr_operator if self._for_hdr else registry.make_operator
            self._made.setdefault(
                name, make(name, {} if self._made else self._look.settings, self._look.as_published)
            )
            if self._look.operator == "auto" and colour.is_sdr:
                self._warn(colour.doubt or (_SDR_IN_HDR if self._for_hdr else _SDR_ALREADY))
        return self._made[name]
