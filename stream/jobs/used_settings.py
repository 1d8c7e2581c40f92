"""The settings that a conversion used, for its report."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from ...operators.parameters import declared_parameters, parse_settings
from ...operators.registry import operator_class
from ..options import Options, Trait
from ..report import Report
from .ignored_options import Traits


def used_settings(options: Options, traits: Traits, report: Report) -> dict[str, Any]:
    """By keyword, with defaults filled in. How the job ran is left out, and with it any cluster's address."""
    values = {
        name: getattr(group, name)
        for group in (options.look, options.input, options.output)
        for name, declared in group.declared().items()
        if traits.issuperset(declared.needs)
    }
    if report.operator:
        values |= {"operator": report.operator, "settings": _parameters(report.operator, options)}
    if Trait.ENCODER in traits:
        values |= _encoding(options, report.output)
    return {name: _as_json(value) for name, value in values.items() if value is not None}


def _parameters(operator: str, options: Options) -> dict[str, object]:
    look = options.look
    if options.output.to != "sdr":  # There any setting, even at its default, says that the grade is changed.
        return {name: value for name, value in look.settings.items() if isinstance(value, str | int | float)}
    kind = operator_class(operator, look.as_published)
    defaults = {name: declared.default for name, declared in declared_parameters(kind).items()}
    given = {name: value for name, value in look.settings.items() if name in defaults}
    return defaults | parse_settings(kind, given)


def _encoding(options: Options, output: str) -> dict[str, object]:
    import av

    from ..video.encode.settings import encoder_settings
    from ..video.target import target_for

    target = target_for(output, options)
    given, settings = options.output, encoder_settings(target, None, 0)
    has_own_crf = "crf" in settings and not given.rate_flag and "crf" not in given.encoder_options
    return {
        "format": target.format,
        "codec": target.encoder,
        "bit_depth": av.VideoFormat(target.pixel_format).components[0].bits,
        "crf": float(settings["crf"]) if has_own_crf else given.crf,
        "preset": given.preset or settings.get("preset"),
    }


def _as_json(value: object) -> object:
    if isinstance(value, Mapping):
        return dict(value)
    return list(value) if isinstance(value, tuple) else str(value) if isinstance(value, Fraction) else value
