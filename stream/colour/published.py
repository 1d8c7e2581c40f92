"""Where a paper reads or writes colour in its own way."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...kernels.signal import Decoding
from ...operators.base import Operator
from ..frame import Frame
from .description import BT709, Colour


def as_read_by(operator: Operator, frame: Frame) -> Decoding:
    """A paper's luminance weights are meant for its kind of RGB, so wider primaries keep their own."""
    if operator.luminance_weights is None or frame.colour.primaries != BT709:
        return frame.decoding
    return _with_weights(frame.decoding, operator.luminance_weights)


@lru_cache(maxsize=16)
def _with_weights(decoding: Decoding, weights: tuple[float, float, float]) -> Decoding:
    return replace(decoding, luminance_weights=np.array(weights))


def as_written_by(operator: Operator, target: Colour) -> Colour:
    """Only under a pure power is a ratio of codes a ratio of light. The output's tags stay as they are."""
    return replace(target, transfer="gamma22") if operator.gives_codes and target.is_sdr else target
