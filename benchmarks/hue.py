"""How far bright colours turn on their way to white, in degrees of Oklab hue. Patches at 1 to 16 times diffuse white
are put into every fourth reference photograph, as PQ with BT.709 and with BT.2020 primaries, and measured in the 8-bit
result wherever their chroma is above 0.03. A figure is the worst turn. The named colours are fire, orange, red and two
blues, of which the first two may also turn 20° toward yellow. The others are 36 hues, with none, 3% and 25% of white
mixed in. Our kernels follow Oklab's lines of hue and libplacebo follows IPT's, so the measure favours us.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import OpenImageIO as oiio

from tests.support.hue_trial import COLOURS, LIMIT_DEGREES, mapped_by, worst_turn_degrees
from tests.support.trials import photograph
from tonestream.operators.registry import GRADED_DEFAULT, LOG_DEFAULT, SCENE_LIGHT_DEFAULT
from tonestream.stream.colour.description import BT709, BT2020, Primaries
from tonestream.stream.stills.catalogue import is_still

from .harness import DATA, WORK, Figure, ffmpeg, run

_TO_SRGB = "libplacebo=colorspace=gbr:color_primaries=bt709:color_trc=iec61966-2-1:range=pc:format=gbrp"


def _by_libplacebo(signal: np.ndarray, primaries: Primaries) -> np.ndarray:
    source, output = WORK / "hue-pq.tif", WORK / "hue-srgb.png"
    oiio.ImageBuf(signal).write(str(source))
    chain = f"setparams=color_primaries={primaries.name}:color_trc=smpte2084,{_TO_SRGB}"
    run(ffmpeg("-init_hw_device", "vulkan", "-i", source, "-vf", chain, output))
    return np.asarray(oiio.ImageBuf(str(output)).get_pixels(oiio.UINT8))[..., :3]


def measure(*names: str) -> list[Figure]:
    """Names restrict it to those operators."""
    paths = sorted(filter(is_still, (DATA / "stills").iterdir()))[::4]
    photographs = [photograph(path, 768, 512) for path in paths]

    def figure(name: str, mapped: Callable[..., np.ndarray], limit: float | None) -> Figure:
        turns = {
            kind: max(
                worst_turn_degrees(mapped, nits, colours, primaries)
                for nits in photographs
                for primaries in (BT709, BT2020)
            )
            for kind, colours in COLOURS.items()
        }
        detail = ", ".join(f"{kind} {turn:.1f}" for kind, turn in turns.items())
        return Figure(name, max(turns.values()), "degrees", at_most=limit, detail=detail)

    ours = names or (GRADED_DEFAULT, SCENE_LIGHT_DEFAULT, LOG_DEFAULT)
    figures = [figure(f"`{name}`", mapped_by(name), LIMIT_DEGREES) for name in ours]
    return figures if names else [*figures, figure("libplacebo", _by_libplacebo, None)]
