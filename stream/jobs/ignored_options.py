"""The one rule for an option that has no effect: it needs a trait that the job lacks."""

from collections.abc import Iterator

from ...kernels.notices import Kind, Notice
from ..options import Options, Trait
from ..stills.catalogue import still_format
from ..stills.pattern import Pattern
from ..stills.route import names_pictures

Traits = frozenset[Trait]

LOSSY_PICTURES = ("jpeg", "webp", "avif", "heif", "jxl")
VIDEO: Traits = frozenset((Trait.VIDEO_INPUT, Trait.MOVING_INPUT))
ONE_PICTURE: Traits = frozenset((Trait.PICTURE_INPUT,))
ANY_INPUT = VIDEO | ONE_PICTURE
ANY_OUTPUT: Traits = frozenset(Trait) - ANY_INPUT


def input_traits(path: str) -> Traits:
    if not names_pictures(path):
        return VIDEO
    return ONE_PICTURE if Pattern.parse(path).digits is None else ONE_PICTURE | {Trait.MOVING_INPUT}


def output_traits(path: str, options: Options, writes_pictures: bool) -> Traits:
    output = options.output
    if writes_pictures:
        is_lossy = still_format(path, output.format) in LOSSY_PICTURES
        return frozenset((Trait.OUTPUT, *[Trait.LOSSY_PICTURES] * is_lossy))
    is_encoded = output.format != "null" or bool(output.codec)
    return frozenset((Trait.OUTPUT, Trait.VIDEO_OUTPUT, *[Trait.ENCODER] * is_encoded))


def ignored(options: Options, traits: Traits) -> Iterator[Notice]:
    """A warning for each such option, whose fact `option` is its name."""
    for group in options:
        for name, declared, _ in group.chosen():
            if lacking := next((trait for trait in declared.needs if trait not in traits), None):
                yield was_ignored(declared.flag, lacking.value, name)


def was_ignored(flag: str, reason: str, name: str) -> Notice:
    return Kind.IGNORED(flag + " was ignored, since " + reason + ".", option=name)
