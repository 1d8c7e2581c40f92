"""A JPEG with a gain map, which both Ultra HDR's and ISO 21496-1's readers find."""

import io
import struct
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np
from PIL import Image, JpegImagePlugin

from ...colour.description import Colour
from ...colour.matrices import decoding_for
from ..formats.photo import write_jpeg
from ..icc import linear_profile
from ..metadata import xmp
from ..metadata.layout import jpeg_segment, jpeg_segments
from ..metadata.passthrough import KeptMetadata
from ..still import Hdr
from .gains import ISO_SIGNATURE, ISO_VERSIONS, to_iso, to_xmp
from .light import row_bands
from .measure import STEPS_PER_CODE, Measured, measure_gains

_MAP_QUALITIES = (75, 85, 90, 93, 96, 98)
_TOLERANCE_STOPS = 0.035  # Of the restored light, at the median. It widens below a quality of 90.
_MAX_XMP_BYTES = 65_533 - len(xmp.JPEG_SIGNATURE)
_ROUNDING_CODES = 0.25
_WHOLE_PROFILE = b"ICC_PROFILE\0\1\1"  # Part one of one.
_MPF_BYTES = 90
_MPF_PRIMARY = 0x030000


def write_gain_map_jpeg(
    file: BinaryIO,
    planes: Sequence[np.ndarray],
    kept: KeptMetadata,
    quality: int,
    hdr: Hdr,
    alpha: np.ndarray | None,
) -> None:
    """The base's pixels are those of a plain JPEG. The map starts from them as decoded, and so mends their errors."""
    plain = io.BytesIO()
    write_jpeg(plain, planes, kept._replace(xmp=b""), quality)
    measured = measure_gains(_as_decoders_see(plain.getvalue()), hdr, alpha)
    tolerance_stops = _TOLERANCE_STOPS * max((100 - quality) / 10, 1)
    map_quality = next(
        (each for each in _MAP_QUALITIES if _error_stops(measured, each) <= tolerance_stops), 100
    )
    gains = measured.gains
    segments = jpeg_segment(1, xmp.JPEG_SIGNATURE + to_xmp(gains)) + jpeg_segment(
        2, ISO_SIGNATURE + to_iso(gains)
    )
    if not gains.in_base_primaries:
        segments += jpeg_segment(2, _WHOLE_PROFILE + linear_profile(measured.primaries))
    gain_map = _encode(measured.codes, map_quality, segments)
    file.write(_announcing(plain.getvalue(), kept.xmp, len(gain_map)))
    file.write(gain_map)


def leaves_room(packet: bytes) -> bool:
    """Whether one segment holds this XMP and ours. Readers look in no second one."""
    return len(_with_directory(packet, 2**32)) <= _MAX_XMP_BYTES


def _encode(codes: np.ndarray, quality: int, segments: bytes = b"") -> bytes:
    encoded, image = io.BytesIO(), Image.merge("RGB", [Image.fromarray(plane) for plane in codes])
    image.save(encoded, "jpeg", quality=quality, subsampling=0, extra=segments)
    return encoded.getvalue()


def _decode(jpeg: bytes, mode: str = "RGB") -> np.ndarray:
    with JpegImagePlugin.JpegImageFile(io.BytesIO(jpeg)) as image:  # Image.open has a size limit below ours.
        image.draft(mode, None)
        return np.moveaxis(np.asarray(image), 2, 0)


def _as_decoders_see(jpeg: bytes) -> np.ndarray:
    """In steps of a code. Some round R'G'B' to whole codes and libultrahdr does not, which matters near black.

    Halfway between them, neither is far off.
    """
    steps, stored = _decode(jpeg).astype(np.uint16), _decode(jpeg, "YCbCr")
    to_codes = 255 * decoding_for(Colour(matrix="bt601", full_range=True), 8).to_signal.astype(np.float32)
    for rows in row_bands(*steps.shape[1:]):
        unrounded = np.tensordot(to_codes[:, :3], stored[:, rows], 1) + to_codes[:, 3, None, None]
        steps[:, rows] = np.rint((steps[:, rows] + np.clip(unrounded, 0, 255)) * (STEPS_PER_CODE / 2))
    return steps


def _error_stops(measured: Measured, quality: int) -> float:
    codes = measured.codes[:, measured.trial_rows]
    errors = np.abs(_decode(_encode(codes, quality)) - codes.astype(np.float32)) + _ROUNDING_CODES
    errors *= measured.stops_per_code
    return float(np.median(errors[errors > 0])) if errors.any() else 0.0


def _with_directory(packet: bytes, map_bytes: int) -> bytes:
    items = "".join(
        f'<rdf:li rdf:parseType="Resource"><Container:Item Item:Semantic={role} Item:Mime="image/jpeg"/></rdf:li>'
        for role in ('"Primary"', f'"GainMap" Item:Length="{map_bytes}"')
    )
    return xmp.with_description(
        packet,
        f'xmlns:Container="{xmp.CONTAINER}" xmlns:Item="{xmp.CONTAINER}item/" '
        f'xmlns:hdrgm="{xmp.GAIN_MAP}" hdrgm:Version="1.0"',
        f"<Container:Directory><rdf:Seq>{items}</rdf:Seq></Container:Directory>",
    )


def _announcing(base: bytes, packet: bytes, map_bytes: int) -> bytes:
    """The base, with the segments that tell of a map after it."""
    head_bytes = max(piece.stop for piece in jpeg_segments(base) if piece.name.startswith("APP"))
    added = jpeg_segment(1, xmp.JPEG_SIGNATURE + _with_directory(packet, map_bytes))
    added += jpeg_segment(2, ISO_SIGNATURE + ISO_VERSIONS)
    index = _picture_index(head_bytes + len(added), len(base) + len(added) + _MPF_BYTES, map_bytes)
    return base[:head_bytes] + added + index + base[head_bytes:]


def _picture_index(at: int, base_bytes: int, map_bytes: int) -> bytes:
    """The MPF segment (CIPA DC-007) for this position in the file. Its offsets count from its own TIFF header."""
    fields = struct.pack(">HHI4s HHII HHII", 0xB000, 7, 4, b"0100", 0xB001, 4, 1, 2, 0xB002, 7, 32, 50)
    pictures = struct.pack(">III4x III4x", _MPF_PRIMARY, base_bytes, 0, 0, map_bytes, base_bytes - at - 8)
    return jpeg_segment(2, b"MPF\0MM\0*" + struct.pack(">IH", 8, 3) + fields + bytes(4) + pictures)
