"""Floating-point DNG, as HDR merges are saved. LibRaw would round it to 14 bits, and lose the shadows."""

import io
import logging
import math
import zlib
from typing import Any

import numpy as np
from PIL.ExifTags import Base

from ...colour.description import BT2020, Colour
from ..limits import check_size
from ..metadata.directory import Directory
from ..metadata.layout import Data
from ..still import Refusal, Stored, damaged, origins_from
from ..tags import mix_channels

_MAX_SUBDIRECTORIES = 16
_FLOAT, _MOSAIC, _LINEAR_RAW = 3, 32803, 34892
_COMPRESSIONS = _PLAIN, _DEFLATE, _JPEG_XL = 1, 8, 52546
_SILENCE = logging.NullHandler()
_PREDICTOR_STEPS = {1: 0, 3: 1, 34894: 2, 34895: 4}  # In pixels.
_MOSAIC_PATTERN_TAG, _MAX_PATTERN_SIDE = 33422, 8
_REMEDY = "Export it as a float TIFF or EXR."


def read_float_dng(data: Data) -> Stored | None:
    """Linear BT.2020 with the camera's white balance, or None for any other RAW file."""
    main = Directory(data)
    if Base.DNGVersion not in main:
        return None
    below = (Directory(data, int(at)) for at in main.numbers(Base.SubIFDs)[:_MAX_SUBDIRECTORIES])
    raw = next((each for each in (main, *below) if _holds_float_sensor_data(each)), None)
    if raw is None:
        return None
    try:
        with np.errstate(all="ignore"):
            channels = _develop(_levelled(_samples(data, raw), raw), raw, main)
    except (Refusal, MemoryError):
        raise
    except Exception as error:  # tifffile and its codecs raise many types on malformed files.
        raise damaged(f"its floating-point data does not decode: {error}") from error
    stored = Stored(channels, Colour("linear", BT2020), origins_from("developed from RAW"))
    stored.orientation = main.integer(Base.Orientation, 1)
    return stored


def _holds_float_sensor_data(directory: Directory) -> bool:
    return (
        directory.integer(Base.NewSubfileType) == 0
        and directory.integer(Base.SampleFormat) == _FLOAT
        and directory.integer(Base.PhotometricInterpretation) in (_MOSAIC, _LINEAR_RAW)
    )


def _samples(data: Data, raw: Directory) -> np.ndarray:
    """(row, column, sample). A strip is a tile as wide as the picture."""
    import tifffile

    tifffile.logger().addHandler(_SILENCE)
    with tifffile.TiffFile(io.BytesIO(data)) as file:
        file.filehandle.seek(raw.offset)
        page: Any = tifffile.TiffPage(file, index=0)
        width, height, count = page.imagewidth, page.imagelength, page.samplesperpixel
        check_size(width, height, len(data))
        check_size(tile_width := page.tilewidth or width, page.tilelength or height, len(data))
        if count not in (1, 3) or page.shaped[:2] != (1, 1) or page.compression not in _COMPRESSIONS:
            raise Refusal(f"this floating-point DNG has a layout or coding that is not read. {_REMEDY}")
        tiles = list(zip(page.dataoffsets, page.databytecounts, strict=True))
        if len(tiles) != math.prod(page.chunked) or max(map(sum, tiles)) > len(data):
            raise damaged("some of its tiles are missing")
        # tifffile cannot undo a predictor on 24-bit floats, which HDRMerge writes.
        if step := (page.bitspersample == 24) * _PREDICTOR_STEPS[page.predictor] * count:
            page.compression = page.predictor = 1
        samples = np.empty((height, width, count), np.float32)
        for index, (start, size) in enumerate(tiles):
            coded = data[start : start + size]
            if step:
                coded = _unpredicted(coded, raw, page.chunks[0], tile_width * count, step)
            (tile,), (_, _, top, left, _), _ = page.decode(coded, index)
            part = samples[top : top + len(tile), left : left + tile_width]
            part[...] = tile[: len(part), : part.shape[1]]
    return samples


def _unpredicted(coded: bytes, raw: Directory, max_rows: int, row_samples: int, step: int) -> bytes:
    """A row holds its samples' top bytes, then their next, each as a difference (TIFF Technical Note 3)."""
    if raw.integer(Base.Compression) == _DEFLATE:
        coded = zlib.decompressobj().decompress(coded, max_rows * row_samples * 3)
    codes = np.frombuffer(coded, np.uint8).reshape(-1, row_samples * 3 // step, step)
    by_sample = codes.cumsum(axis=1, dtype=np.uint8).reshape(-1, 3, row_samples).transpose(0, 2, 1)
    return by_sample[..., :: 1 if raw.byte_order == ">" else -1].tobytes()


def _levelled(samples: np.ndarray, raw: Directory) -> np.ndarray:
    """The active area, with black at 0 and white at 1."""
    top, left, bottom, right = map(int, raw.numbers(Base.ActiveArea, 0, 0, *samples.shape[:2]))
    samples = samples[top:bottom, left:right]
    check_size(samples.shape[1], samples.shape[0])
    rows, columns = map(int, raw.numbers(Base.BlackLevelRepeatDim, 1, 1))
    black = raw.numbers(Base.BlackLevel, 0)
    if len(black) == 1:
        rows = columns = 1
    if not (0 < rows <= _MAX_PATTERN_SIDE and 0 < columns <= _MAX_PATTERN_SIDE):
        raise ValueError("its black level has no pattern")
    black = black.reshape(rows, columns, -1)
    for row, column in np.ndindex(rows, columns):
        samples[row::rows, column::columns] -= black[row, column]
    samples /= np.maximum(raw.numbers(Base.WhiteLevel, 1) - black.max(), 1e-9)
    return np.nan_to_num(samples, copy=False, posinf=0, neginf=0)


def _develop(samples: np.ndarray, raw: Directory, main: Directory) -> list[np.ndarray]:
    channels = list(np.moveaxis(samples, 2, 0))
    is_mosaic = raw.integer(Base.PhotometricInterpretation) == _MOSAIC
    if is_mosaic or len(channels) == 3:
        # The second matrix is the one for daylight.
        from_xyz = main.numbers(Base.ColorMatrix2 if Base.ColorMatrix2 in main else Base.ColorMatrix1)
        from_rgb = from_xyz.reshape(3, 3) @ BT2020.to_xyz()
        daylight = from_rgb.sum(axis=1)
        neutral = main.numbers(Base.AsShotNeutral, *daylight).reshape(3)
        to_rgb = np.linalg.inv(from_rgb / daylight[:, None])
        if not (np.isfinite(to_rgb).all() and (neutral > 0).all()):
            raise ValueError("its colour matrix or white balance describes no camera")
        gains = (neutral.max() / neutral).astype(np.float32)
        if is_mosaic:
            channels = mix_channels(_demosaic(channels[0], raw, gains), to_rgb)
        else:
            channels = mix_channels(channels, to_rgb * gains)
    left, top = map(round, raw.numbers(Base.DefaultCropOrigin, 0, 0))
    width, height = map(round, raw.numbers(Base.DefaultCropSize, *channels[0].shape[::-1]))
    channels = [channel[top : top + height, left : left + width] for channel in channels]
    check_size(*channels[0].shape[::-1])
    return channels


def _demosaic(mosaic: np.ndarray, raw: Directory, gains: np.ndarray) -> list[np.ndarray]:
    """Green comes from its neighbours. Red and blue follow it by their ratios, so edges stay neutral."""
    from scipy.ndimage import convolve1d

    rows, columns = map(int, raw.numbers(Base.CFARepeatPatternDim, 2, 2))
    pattern = raw.numbers(_MOSAIC_PATTERN_TAG)
    if not (0 < rows <= _MAX_PATTERN_SIDE and 0 < columns <= _MAX_PATTERN_SIDE and set(pattern) == {0, 1, 2}):
        raise Refusal(f"this floating-point DNG has a colour filter that is not read. {_REMEDY}")
    height, width = mosaic.shape
    colours = np.tile(
        pattern.astype(np.uint8).reshape(rows, columns), (height // rows + 1, width // columns + 1)
    )
    colours = colours[:height, :width]
    mosaic = np.maximum(mosaic * gains[colours], 0)
    tent = [1, 2, 1] if (rows, columns) == (2, 2) else [1, 2, 3, 2, 1]

    def spread(values: np.ndarray, known: np.ndarray) -> np.ndarray:
        blurred = convolve1d(values * known, tent, axis=0, mode="mirror")
        return np.asarray(convolve1d(blurred, tent, axis=1, mode="mirror"))

    def fill(known: np.ndarray, guide: np.ndarray) -> np.ndarray:
        return np.where(
            known, mosaic, guide * (spread(mosaic, known) / np.maximum(spread(guide, known), 1e-30))
        )

    green = fill(colours == 1, np.ones_like(mosaic))
    if (rows, columns) == (2, 2) and pattern[0] + pattern[3] == 2 == pattern[1] + pattern[2]:  # Bayer's.
        green = np.where(colours == 1, mosaic, _along_edges(mosaic))
    guide = green + np.float32(1e-12)  # Pure red or blue has no green to follow.
    return [fill(colours == 0, guide), green, fill(colours == 2, guide)]


def _along_edges(mosaic: np.ndarray) -> np.ndarray:
    """The mean of the two neighbours in whichever direction changes less."""
    padded = np.pad(mosaic, 2, mode="reflect")
    means, changes = [], []
    for lines in (
        [padded[2:-2, at : at + mosaic.shape[1]] for at in range(5)],
        [padded[at : at + mosaic.shape[0], 2:-2] for at in range(5)],
    ):
        means.append((lines[1] + lines[3]) / 2)
        changes.append(np.abs(lines[1] - lines[3]) + np.abs(2 * lines[2] - lines[0] - lines[4]))
    return np.where(changes[0] < changes[1], means[0], means[1])
