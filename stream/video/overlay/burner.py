"""The pipeline's overlay step: which cues are on show for a frame, and drawing them on it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...frame import Frame
from ...picture import Picture
from ...source import Geometry
from .cues import Cues
from .patch import Patch
from .placing import View

_SLACK_S = 0.001  # Containers round their times to this.
_MAX_CANVAS_PX = 8192


class Burner:
    """Cues are painted once, and again only when what is on show changes."""

    def __init__(self, cues: Cues, geometry: Geometry) -> None:
        self._view, self._fills_crop = View(geometry), cues.fills_crop
        self._painter = cues.painter(self._view.canvas(cues.fills_crop, _MAX_CANVAS_PX))
        self._starts_s, self._ends_s = np.array(cues.spans_s, float).reshape(-1, 2).T.copy()
        self._state: object = None
        self._patches: list[Patch] = []

    def at(self, time_s: float, canvas: Frame) -> Callable[[Picture], Picture] | None:
        """What draws on the frame of this time once it is rendered, in any thread. None if it has no cue."""
        time_s += _SLACK_S
        numbers = np.flatnonzero((self._starts_s <= time_s) & (time_s < self._ends_s)).tolist()
        is_moving = any(self._painter.is_moving(number, time_s) for number in numbers)
        if (state := (numbers, is_moving and time_s)) != self._state:
            drawing = self._painter.paint(numbers, time_s) if numbers else None
            blocks = self._view.place(drawing, self._fills_crop) if drawing else ()
            self._state, self._patches = state, [Patch(*block, canvas) for block in blocks]
        return partial(_drawn_on, self._patches) if self._patches else None


def _drawn_on(patches: list[Patch], picture: Picture) -> Picture:
    alpha = None if picture.alpha is None else picture.alpha.copy()
    for patch in patches:
        patch.blend(picture.frame, alpha)
    return replace(picture, alpha=alpha)
