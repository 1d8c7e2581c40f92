"""`python -m docs.pictures` makes the manual's sheets of pictures from the samples. Run it when a look changes."""

from __future__ import annotations

import math
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from PIL import Image, ImageDraw, ImageFont

import tonestream
from tonestream.operators.registry import OPERATORS

_DOCS = Path(__file__).parent
_GAP_PX = 4


class Sheet(NamedTuple):
    sample: str
    columns: int
    panel_width_px: int
    panels: dict[str, dict[str, Any]]  # Each caption, and the options of its conversion.


SHEETS = {
    "before-after": Sheet(
        "room_hdr10.mp4",
        2,
        800,
        {"HDR10 played as if it were SDR": {"transfer": "bt709", "primaries": "bt709"}, "Tonestream": {}},
    ),
    "gallery": Sheet(
        "room.exr", 4, 400, {name: {"operator": name} for name in ("none", "natural", *OPERATORS)}
    ),
    "misread": Sheet(
        "room_hdr10.mp4",
        4,
        400,
        {
            "Read correctly": {},
            "PQ read as SDR": {"transfer": "bt709", "primaries": "bt709"},
            "PQ read as HLG": {"transfer": "hlg"},
            "BT.2020 read as BT.709": {"primaries": "bt709"},
        },
    ),
}


def _panel(sheet: Sheet, caption: str) -> Image.Image:
    """Mapped at full size and then reduced, so that a local operator shows what it really does."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "panel.png")
        tonestream.convert(_DOCS.parent / "samples" / sheet.sample, path, **sheet.panels[caption])
        panel = Image.open(path).convert("RGB")
    panel.thumbnail((sheet.panel_width_px, sheet.panel_width_px), Image.Resampling.LANCZOS)
    font = ImageFont.load_default(22)
    ImageDraw.Draw(panel).text(
        (10, panel.height - 32), caption, "white", font, stroke_width=2, stroke_fill="black"
    )
    return panel


def _picture(sheet: Sheet) -> Image.Image:
    panels = [_panel(sheet, caption) for caption in sheet.panels]
    across, down = (side + _GAP_PX for side in panels[0].size)
    rows = math.ceil(len(panels) / sheet.columns)
    picture = Image.new("RGB", (sheet.columns * across - _GAP_PX, rows * down - _GAP_PX), "white")
    for index, panel in enumerate(panels):
        row, column = divmod(index, sheet.columns)
        picture.paste(panel, (column * across, row * down))
    return picture


if __name__ == "__main__":
    for name, sheet in SHEETS.items():
        _picture(sheet).save(_DOCS / "images" / f"{name}.jpg", quality=75, optimize=True)
