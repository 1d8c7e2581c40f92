"""Render the sample files: `python -m samples.render [FOLDER]`. It takes about three minutes."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
import OpenImageIO as oiio
from scipy import ndimage

from . import clips
from .tracer import Camera, Tracer

WIDE = Camera((-0.9, 1.3, -0.75), (0.45, 0.86, 4.5), 0.62)
CLOSE = Camera((0.0, 0.85, 1.25), (1.8, 0.8, 4.0), 0.54)
# Where each shot's view starts and ends in its picture: centre x, centre y and width, as shares.
WIDE_MOVE = (0.455, 0.5, 0.9), (0.535, 0.505, 0.89)
CLOSE_MOVE = (0.5, 0.5, 0.99), (0.52, 0.51, 0.93)


def photograph(tracer: Tracer, camera: Camera, width: int) -> np.ndarray:
    """With a trace of a lens's bloom."""
    light = tracer.render(camera, width, width * 9 // 16)
    return 0.99 * light + 0.01 * ndimage.gaussian_filter(light, (width / 300, width / 300, 0))


def write_exr(path: Path, light: np.ndarray, width: int) -> None:
    picture = clips.view(light, (0.5, 0.5, 1.0), width) / 500  # Puts the walls near mid-grey.
    buffer = oiio.ImageBuf(np.ascontiguousarray(picture))
    buffer.specmod().attribute("compression", "dwab:25")
    if not buffer.write(str(path), "half"):
        raise OSError(buffer.geterror())


def write_samples(folder: Path, wide: np.ndarray, close: np.ndarray) -> None:
    write_exr(folder / "room.exr", wide, 1280)
    shots = [clips.Shot(wide, *WIDE_MOVE, frames=48), clips.Shot(close, *CLOSE_MOVE, frames=24)]
    clips.write_clip(folder / "room_hdr10.mp4", shots, "pq")
    clips.write_clip(folder / "room_hlg.mp4", shots[:1], "hlg")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path(__file__).parent)
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    tracer = Tracer()
    write_samples(folder, photograph(tracer, WIDE, 2304), photograph(tracer, CLOSE, 1440))


if __name__ == "__main__":
    main()
