"""How much light each shot received, and whether the pictures bear that out."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..kernels.errors import InputError
from ..kernels.notices import Kind, Warn
from .shot import Shot
from .times import Listed

_MIN_SPAN_STOPS = 0.25


def expose(shots: Sequence[Shot], listed: Sequence[Listed] | None, warn: Warn) -> list[Shot]:
    """The shots with their exposures, darkest first. What is listed replaces what EXIF says."""
    if listed is not None:
        stated = ({name: value for name, value in each._asdict().items() if value} for each in listed)
        shots = [
            replace(shot, metadata=replace(shot.metadata, **facts))
            for shot, facts in zip(shots, stated, strict=True)
        ]
    if untimed := [shot.path for shot in shots if shot.metadata.exposure_s is None]:
        others = f", nor in {len(untimed) - 1} more" * (len(untimed) > 1)
        raise InputError(
            f"{untimed[0]}: no exposure time in its EXIF{others}. "
            "Pass --times with one for each picture (such as 1/250 1/60 1/15), or with a text file of them."
        )
    exposures = np.array([shot.metadata.exposure_s for shot in shots])
    for label, field, power in (("ISO", "iso", 1), ("aperture", "f_number", -2)):
        values = [getattr(shot.metadata, field) for shot in shots]
        if None not in values:
            exposures = exposures * np.array(values, float) ** power
        elif any(values):
            template = "{path} records no {label}, so it is taken to be constant."
            warn(Kind.ASSUMED(template, path=shots[values.index(None)].path, label=label))
    ordered = [
        replace(shots[index], exposure=float(exposures[index]))
        for index in np.argsort(exposures, kind="stable")
    ]
    _check_order(ordered)
    return ordered


def _check_order(shots: Sequence[Shot]) -> None:
    first, last = shots[0], shots[-1]
    if last.exposure / first.exposure < 2**_MIN_SPAN_STOPS:
        raise InputError(
            f"{first.path} and the other pictures all have the same exposure, so this is no bracket. "
            "If their EXIF is wrong, pass --times."
        )
    brightness = [
        float(np.mean([shot.levels(channel, np.s_[::8, ::8]) for channel in range(3)])) for shot in shots
    ]
    for (shorter, before), (longer, after) in pairwise(zip(shots, brightness, strict=True)):
        if longer.exposure > 1.3 * shorter.exposure and after < 0.97 * before - 0.5:
            raise InputError(
                f"{longer.path} ({describe(longer)}) is darker than {shorter.path} ({describe(shorter)}).\n"
                "Check that the times are in the pictures' order, and that 1/250 is not written 250."
            )


def describe(shot: Shot) -> str:
    """Such as "1/250 s, f/8, ISO 100"."""
    seconds, f_number, iso = shot.metadata.exposure_s or 0, shot.metadata.f_number, shot.metadata.iso
    time = f"1/{1 / seconds:.5g} s" if 0 < seconds < 0.3 else f"{seconds:.5g} s"
    return ", ".join(
        filter(None, [time, f"f/{f_number:.3g}" if f_number else "", f"ISO {iso:g}" if iso else ""])
    )
