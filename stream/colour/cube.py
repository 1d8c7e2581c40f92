"""A look as a 3D table, and that as a .cube file."""

import re
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from ...kernels.signal import Decoding
from ...kernels.version import VERSION
from ...operators.base import Operator
from ...operators.registry import LOG_DEFAULT, OPERATORS, operator_class
from ..frame import Frame
from .description import Colour

USUAL_POINTS = 33
_MAX_TITLE_CHARS = 200  # The format allows 250 bytes a line.


class Cube(NamedTuple):
    rows: np.ndarray  # (points³, 3) signals in 0…1, with red changing fastest and blue slowest.
    source: Colour
    operator: str

    @classmethod
    def of(
        cls, look: Callable[[Frame], np.ndarray], frame: Frame, decoding: Decoding, points: int, operator: str
    ) -> Self:
        """`look` gives a row for each pixel of a picture. `frame` is the one that it was chosen for."""
        from .cube_fit import fitted, sampled_signals  # SciPy would slow every start.

        colour = Colour(frame.colour.transfer, frame.colour.primaries)
        blue, green, red = np.indices((points,) * 3, np.float32).reshape(3, -1, points**2) / (points - 1)
        rows = look(Frame((red, green, blue), colour))
        # ICtCp has no R'G'B' to fit to, and in a coarse table each entry serves too many other colours.
        if decoding.lms_to_rgb is None and points >= USUAL_POINTS:
            signals = sampled_signals(frame, decoding)
            rows = fitted(rows, signals, look(Frame.from_rgb(signals[None], colour)))
        return cls(rows, colour, operator)

    def text(self, source_name: str) -> str:
        # The format has no escapes, and its readers expect ASCII.
        title = re.sub(r'[^ -~]|["\\]', "_", f"{self.operator} for {source_name}")[:_MAX_TITLE_CHARS]
        header = [
            f"# Made by Tonestream {VERSION}",
            f"# In: full-range R'G'B', {self.source.transfer} transfer, {self.source.primaries.name} primaries",
            "# Out: full-range R'G'B', for a BT.709 or sRGB display",
            f'TITLE "{title}"',
            f"LUT_3D_SIZE {round(len(self.rows) ** (1 / 3))}",
        ]
        return "\n".join([*header, *(f"{r:.6f} {g:.6f} {b:.6f}" for r, g, b in self.rows.tolist()), ""])


def refusal(operator: type[Operator], colour: Colour) -> str | None:
    """Why no table can hold this look."""
    if colour.transfer == "linear":
        return "Linear light has no top, but a table's input ends at 1. Use a PQ, HLG, log or SDR source."
    if not operator.is_global:
        others = [name for name in (*OPERATORS, LOG_DEFAULT) if operator_class(name).is_global]
        return (
            f"{operator.name} is a local operator: its result depends on a pixel's surroundings, "
            f"and a table sees only the pixel's colour. Choose from {', '.join(others)}."
        )
    return None
