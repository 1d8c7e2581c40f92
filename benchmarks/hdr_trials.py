"""The nine trials and the long ones with `--to hdr10 --peak 600`, for every operator that adapts to an HDR display.
The figures are in 10-bit PQ luma divided by four, and the limits are the same.
"""

from __future__ import annotations

from functools import partial

from tests.support.trials import LONG, NINE, Trials
from tonestream.operators.hdr import SHARING_SIGNAL
from tonestream.operators.registry import GRADED_DEFAULT

from .harness import Figure
from .steadiness import worst_figures


def measure(*arguments: str) -> list[Figure]:
    run = partial(Trials.run, only=(*NINE, *LONG), hdr10_peak=600)
    names = (GRADED_DEFAULT, *SHARING_SIGNAL)
    return worst_figures({name: partial(run, operator=name) for name in names}, arguments)
