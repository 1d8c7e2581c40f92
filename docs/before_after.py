"""`python -m docs.before_after` makes the README's picture from the sample."""

from __future__ import annotations

import tempfile
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont

import tonestream

_DOCS = Path(__file__).parent
_PANELS = {"HDR10 played as if it were SDR": {"transfer": "bt709", "primaries": "bt709"}, "Tonestream": {}}
_WIDTH_PX, _HEIGHT_PX, _GAP_PX = 800, 450, 6


def _panel(caption: str, options: dict[str, str]) -> Image.Image:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "panel.png")
        source = _DOCS.parent / "samples" / "room_hdr10.mp4"
        tonestream.convert(source, path, size=(_WIDTH_PX, _HEIGHT_PX), **options)
        panel = Image.open(path).convert("RGB")
    font = ImageFont.load_default(22)
    ImageDraw.Draw(panel).text(
        (14, _HEIGHT_PX - 36), caption, "white", font, stroke_width=2, stroke_fill="black"
    )
    return panel


def main() -> None:
    sheet = Image.new("RGB", (len(_PANELS) * (_WIDTH_PX + _GAP_PX) - _GAP_PX, _HEIGHT_PX), "white")
    for index, (caption, options) in enumerate(_PANELS.items()):
        sheet.paste(_panel(caption, options), (index * (_WIDTH_PX + _GAP_PX), 0))
    sheet.save(_DOCS / "images" / "before-after.jpg", quality=85)


if __name__ == "__main__":
    main()
