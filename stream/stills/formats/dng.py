"""The sensor data of a DNG, for whatever LibRaw does not do: floats, JPEG XL tiles and opcodes."""

import io
import logging
import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from PIL.ExifTags import Base

from ....kernels.notices import Warn
from ..limits import check_size
from ..metadata.directory import Directory
from ..metadata.layout import Data
from ..still import Refusal, damaged
from .dng_opcodes import apply_opcodes

REMEDY = "Export it as a float TIFF or EXR."
_MAX_SUBDIRECTORIES, _MAX_PATTERN_SIDE = 16, 8
_FLOAT, _MOSAIC, _LINEAR_RAW = 3, 32803, 34892
_COMPRESSIONS = _PLAIN, _LOSSLESS_JPEG, _DEFLATE, _LOSSY_JPEG, _JPEG_XL = 1, 7, 8, 34892, 52546
_PREDICTOR_STEPS = {3: 1, 34894: 2, 34895: 4}  # In pixels.
_JPEG_BLOCK_PX = 16
_MOSAIC_PATTERN, _COLUMN_INTERLEAVE = 33422, 52547
# What LibRaw develops by: the camera, its filter, its colour and its crop.
_DEVELOPING_TAGS = (
    *(Base.Make, Base.Model, Base.Orientation, Base.CFARepeatPatternDim, _MOSAIC_PATTERN),
    *range(Base.DNGVersion, Base.LinearizationTable),
    *range(Base.DefaultScale, Base.BaselineNoise),
    *(Base.CalibrationIlluminant1, Base.CalibrationIlluminant2, Base.ForwardMatrix1, Base.ForwardMatrix2),
)
_SILENCE = logging.NullHandler()


class Dng(NamedTuple):
    data: Data
    main: Directory
    raw: Directory

    @property
    def is_float(self) -> bool:
        return self.raw.integer(Base.SampleFormat) == _FLOAT

    @property
    def is_jpeg_xl(self) -> bool:
        return self.raw.integer(Base.Compression) == _JPEG_XL

    def filter_pattern(self) -> np.ndarray | None:
        """The colours of the mosaic's repeating cell, or None where each pixel has all its colours."""
        if self.raw.integer(Base.PhotometricInterpretation) != _MOSAIC:
            return None
        pattern = self.raw.numbers(_MOSAIC_PATTERN)
        return pattern.astype(np.uint8).reshape(_cell_shape(self.raw, Base.CFARepeatPatternDim, 2))


def find_dng(data: Data) -> Dng | None:
    """None for any other RAW file."""
    main = Directory(data)
    if Base.DNGVersion not in main:
        return None
    below = (Directory(data, int(at)) for at in main.numbers(Base.SubIFDs)[:_MAX_SUBDIRECTORIES])
    for each in (main, *below):
        is_sensor_data = each.integer(Base.PhotometricInterpretation) in (_MOSAIC, _LINEAR_RAW)
        if is_sensor_data and each.integer(Base.NewSubfileType) == 0:
            return Dng(data, main, each)
    return None


@contextmanager
def refusing_damage() -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except (Refusal, MemoryError):
        raise
    except Exception as error:  # tifffile and its codecs raise many types on malformed files.
        raise damaged(f"its sensor data does not decode: {error}") from error


def sensor_light(dng: Dng, warn: Warn) -> np.ndarray:
    """The active area as (row, column, sample), with black at 0 and white at 1, and its shading corrected."""
    light = _levelled(_deinterleaved(_samples(dng), dng.raw), dng)
    apply_opcodes(dng.raw, light, dng.filter_pattern(), warn)
    return np.nan_to_num(light, copy=False, posinf=0, neginf=0)


def plain_dng(dng: Dng, warn: Warn) -> bytes:
    """That light as an uncompressed 16-bit DNG, which LibRaw develops as it does any other."""
    import tifffile

    with refusing_damage():
        light, copy = sensor_light(dng, warn), io.BytesIO()
        light *= 65535
        codes = np.rint(np.clip(light, 0, 65535, out=light), out=light).astype(np.uint16)
        del light
        fields = {tag: each.field(tag) for each in dng[1:] for tag in _DEVELOPING_TAGS if tag in each}
        tifffile.imwrite(
            copy,
            codes[..., 0] if codes.shape[2] == 1 else codes,
            photometric="minisblack" if codes.shape[2] == 1 else "rgb",
            rowsperstrip=len(codes),
            metadata=None,
            extratags=[(tag, *field, True) for tag, field in fields.items()],
        )
        # tifffile's versions disagree on how many samples a DNG's own kinds of picture have.
        with tifffile.TiffFile(copy, offset=0) as written:
            kind = written.pages.first.tags[Base.PhotometricInterpretation.value]
            kind.overwrite(dng.raw.integer(Base.PhotometricInterpretation))
    return copy.getvalue()


def _samples(dng: Dng) -> np.ndarray:
    """(row, column, sample). A strip is a tile as wide as the picture."""
    import tifffile

    data, _, raw = dng
    tifffile.logger().addHandler(_SILENCE)
    with tifffile.TiffFile(io.BytesIO(data)) as file:
        file.filehandle.seek(raw.offset)
        page: Any = tifffile.TiffPage(file, index=0)
        width, height, count = page.imagewidth, page.imagelength, page.samplesperpixel
        check_size(width, height, len(data))
        check_size(tile_width := page.tilewidth or width, page.tilelength or height, len(data))
        if count not in (1, 3) or page.shaped[:2] != (1, 1) or page.compression not in _COMPRESSIONS:
            raise Refusal(f"this DNG has a layout or coding that is not read. {REMEDY}")
        tiles = list(zip(page.dataoffsets, page.databytecounts, strict=True))
        if len(tiles) != math.prod(page.chunked) or max(map(sum, tiles)) > len(data):
            raise damaged("some of its tiles are missing")
        # tifffile cannot undo a predictor on 24-bit floats, which HDRMerge writes.
        if step := (page.bitspersample == 24) * _PREDICTOR_STEPS.get(page.predictor, 0) * count:
            page.compression = page.predictor = 1
        samples = np.empty((height, width, count), np.float32)
        for index, (start, size) in enumerate(tiles):
            coded = data[start : start + size]
            if step:
                coded = _unpredicted(coded, raw, page.chunks[0], tile_width * count, step)
            is_jpeg = page.compression in (_LOSSLESS_JPEG, _LOSSY_JPEG)
            tiles_read, (_, _, top, left, _), _ = page.decode(None if is_jpeg else coded, index)
            tile = _jpeg_tile(coded, page.chunks[0], tile_width, count) if is_jpeg else tiles_read[0]
            part = samples[top : top + len(tile), left : left + tile_width]
            part[...] = tile[: len(part), : part.shape[1]]
    return samples


def _jpeg_tile(coded: bytes, max_rows: int, width: int, count: int) -> np.ndarray:
    """By libjpeg-turbo alone. tifffile would hand what that refuses to a decoder that crashes on damaged data."""
    import imagecodecs

    room: Any = bytearray(2 * (max_rows + _JPEG_BLOCK_PX) * width * count)
    return imagecodecs.jpeg8_decode(coded, out=room).reshape(-1, width, count)


def _unpredicted(coded: bytes, raw: Directory, max_rows: int, row_samples: int, step: int) -> bytes:
    """A row holds its samples' top bytes, then their next, each as a difference (TIFF Technical Note 3)."""
    if raw.integer(Base.Compression) == _DEFLATE:
        coded = zlib.decompressobj().decompress(coded, max_rows * row_samples * 3)
    codes = np.frombuffer(coded, np.uint8).reshape(-1, row_samples * 3 // step, step)
    by_sample = codes.cumsum(axis=1, dtype=np.uint8).reshape(-1, 3, row_samples).transpose(0, 2, 1)
    return by_sample[..., :: 1 if raw.byte_order == ">" else -1].tobytes()


def _deinterleaved(samples: np.ndarray, raw: Directory) -> np.ndarray:
    """A mosaic may be stored as one small picture for each of its colours, which compresses better."""
    for axis, tag in enumerate((Base.RowInterleaveFactor, _COLUMN_INTERLEAVE)):
        if (factor := raw.integer(tag, 1)) > 1:
            stored_order = np.argsort(np.arange(samples.shape[axis]) % factor, kind="stable")
            samples = samples.take(np.argsort(stored_order), axis)
    return samples


def _levelled(samples: np.ndarray, dng: Dng) -> np.ndarray:
    raw = dng.raw
    top, left, bottom, right = map(int, raw.numbers(Base.ActiveArea, 0, 0, *samples.shape[:2]))
    samples = samples[top:bottom, left:right]
    check_size(samples.shape[1], samples.shape[0])
    if len(table := raw.numbers(Base.LinearizationTable)) and not dng.is_float:
        for row in samples:
            row[...] = table.take(row.astype(np.int32), mode="clip")
    black = raw.numbers(Base.BlackLevel, 0)
    rows, columns = _cell_shape(raw, Base.BlackLevelRepeatDim, 1) if len(black) > 1 else (1, 1)
    black = black.reshape(rows, columns, -1)
    for row, column in np.ndindex(rows, columns):
        samples[row::rows, column::columns] -= black[row, column]
    down, across = (raw.numbers(tag, 0) for tag in (Base.BlackLevelDeltaV, Base.BlackLevelDeltaH))
    samples -= down[:, None, None]
    samples -= across[:, None]
    white = raw.numbers(
        Base.WhiteLevel, 1 if dng.is_float else 2 ** min(raw.integer(Base.BitsPerSample), 32) - 1
    )
    samples /= np.maximum(white - black.max() - down.max() - across.max(), 1e-9)
    return samples


def _cell_shape(raw: Directory, tag: int, default_side: int) -> tuple[int, int]:
    rows, columns = map(int, raw.numbers(tag, default_side, default_side))
    if not (0 < rows <= _MAX_PATTERN_SIDE and 0 < columns <= _MAX_PATTERN_SIDE):
        raise ValueError(f"it has a pattern of {columns}×{rows} pixels")
    return rows, columns
