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
from .shaper import Shaper

USUAL_POINTS = 33
_MAX_TITLE_CHARS = 200  # The format allows 250 bytes a line.


class Cube(NamedTuple):
    rows: np.ndarray  # (points³, 3) signals in 0…1, with red changing fastest and blue slowest.
    source: Colour
    operator: str
    shaper: Shaper | None = None  # For linear light, which has no top for the table to end at.

    @classmethod
    def of(
        cls, look: Callable[[Frame], np.ndarray], frame: Frame, decoding: Decoding, points: int, operator: str
    ) -> Self:
        """`look` gives a row for each pixel of a picture. `frame` is the one that it was chosen for."""
        from .cube_fit import fitted, sampled_inputs  # SciPy would slow every start.

        colour = Colour(
            frame.colour.transfer, frame.colour.primaries, nits_per_unit=frame.colour.nits_per_unit
        )

        def shown(rgb: np.ndarray) -> np.ndarray:
            return look(Frame.from_rgb(rgb.reshape(-1, rgb.shape[-2], 3), colour))

        shaper = Shaper.for_look(shown) if colour.transfer == "linear" else None
        steps = np.indices((points,) * 3, np.float32)[::-1].reshape(3, points, -1).transpose(1, 2, 0)
        lattice = steps / (points - 1)
        rows = shown(shaper.to_light(lattice) if shaper else lattice)
        # ICtCp has no R'G'B' to fit to, and in a coarse table each entry serves too many other colours.
        if decoding.lms_to_rgb is None and points >= USUAL_POINTS:
            inputs = sampled_inputs(frame, decoding).clip(0, shaper.top if shaper else 1)
            rows = fitted(rows, shaper.to_signal(inputs) if shaper else inputs, shown(inputs))
        return cls(rows, colour, operator, shaper)

    def text(self, source_name: str) -> str:
        # The format has no escapes, and its readers expect ASCII.
        title = re.sub(r'[^ -~]|["\\]', "_", f"{self.operator} for {source_name}")[:_MAX_TITLE_CHARS]
        takes = "linear light" if self.shaper else f"full-range R'G'B', {self.source.transfer} transfer"
        lines = [
            f"# Made by Tonestream {VERSION}",
            f"# In: {takes}, {self.source.primaries.name} primaries",
            "# Out: full-range R'G'B', for a BT.709 or sRGB display",
        ]
        size, rows = f"LUT_3D_SIZE {round(len(self.rows) ** (1 / 3))}", self.rows.tolist()
        if self.shaper:  # As Resolve extends the format. OpenColorIO refuses a title beside it.
            entries = [[entry] * 3 for entry in self.shaper.entries().tolist()]
            top = np.format_float_positional(self.shaper.top, 7, fractional=False, trim="0")
            lines += [f"# {title}", f"LUT_1D_SIZE {len(entries)}", f"LUT_1D_INPUT_RANGE 0.0 {top}"]
            rows = entries + rows
        else:
            lines.append(f'TITLE "{title}"')
        return "\n".join([*lines, size, *(f"{r:.6f} {g:.6f} {b:.6f}" for r, g, b in rows), ""])


def refusal(operator: type[Operator]) -> str | None:
    """Why no table can hold this look."""
    if not operator.is_global:
        others = [name for name in (*OPERATORS, LOG_DEFAULT) if operator_class(name).is_global]
        return (
            f"{operator.name} is a local operator: its result depends on a pixel's surroundings, "
            f"and a table sees only the pixel's colour. Choose from {', '.join(others)}."
        )
    return None
