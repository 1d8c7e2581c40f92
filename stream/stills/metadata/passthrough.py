"""What an output gets of a picture's metadata, and what it does not."""

import re
from typing import NamedTuple

from PIL import Image

from ....kernels.notices import Kind, Warn
from ..catalogue import OUTPUT_FORMATS
from ..exif import exif_for_output, is_only_file_date
from ..still import Metadata, printable
from .loss import Loss
from .xmp import xmp_for_output

# A JPEG segment holds 65,533 bytes, less its signature and room for a panorama's measures to grow.
_JPEG_MAX_BYTES = 65_400
_LONG_TAG_LENGTH = 1024
_PNG_KEYWORD = re.compile("[!-~\xa1-\xff]([ -~\xa1-\xff]{0,77}[!-~\xa1-\xff])?")
_MAX_LISTED = 24


class KeptMetadata(NamedTuple):
    exif: Image.Exif
    xmp: bytes
    iptc: bytes
    texts: tuple[tuple[str, str], ...]
    lost: tuple[Loss, ...]


def kept_metadata(
    metadata: Metadata, format_name: str | None, width: int, height: int, is_srgb: bool = True
) -> KeptMetadata:
    """For a picture of this size in this format, or with no format for a video."""
    holds = OUTPUT_FORMATS[format_name].holds if format_name else ()
    is_jpeg, lost = format_name == "jpeg", list(metadata.lost)

    def block(kind: str, content: bytes | None) -> bytes:
        if content and kind not in holds:
            lost.append(Loss(kind.upper()))
        elif content and kind != "exif" and is_jpeg and len(content) > _JPEG_MAX_BYTES:
            lost.append(Loss(f"{kind.upper()} too long for JPEG"))
        else:
            return content or b""
        return b""

    is_spent = "exif" not in holds and is_only_file_date(metadata.exif)
    exif = exif_for_output(block("exif", None if is_spent else metadata.exif), width, height, is_srgb)
    if is_jpeg and exif and len(exif.tobytes()) > _JPEG_MAX_BYTES:
        lost.append(Loss("EXIF too long for JPEG"))
        _drop_long_tags(exif)
    xmp, iptc = xmp_for_output(block("xmp", metadata.xmp), width, height), block("iptc", metadata.iptc)
    texts: list[tuple[str, str]] = []
    for name, text in metadata.texts:
        is_comment = "comment" in holds and name.lower() in ("comment", "comments") and not texts
        if ("text" in holds and _PNG_KEYWORD.fullmatch(name)) or (
            is_comment and len(text.encode()) <= _JPEG_MAX_BYTES
        ):
            texts.append((name, text))
        else:
            lost.append(Loss(f"the text {name}"))
    return KeptMetadata(exif, xmp, iptc, tuple(texts), tuple(dict.fromkeys(lost)))


def warn_of_losses(metadata: Metadata, format_name: str | None, warn: Warn) -> None:
    if metadata.is_flattened:
        warn(Kind.CHANGED("The output gets no alpha, so the picture is laid over black."))
    if lost := kept_metadata(metadata, format_name, 1, 1).lost:
        listed = ", ".join(printable(loss.what) for loss in lost[:_MAX_LISTED])
        listed += f", and {len(lost) - _MAX_LISTED} more" * (len(lost) > _MAX_LISTED)
        output = format_name.upper() if format_name else "video"
        notice = Kind.DROPPED("Not kept in the {output}: {listed}.", output=output, listed=listed)
        is_routine = all(loss.is_routine for loss in lost)
        warn(notice.routine(f"not kept in the {output}: {listed}.") if is_routine else notice)


def _drop_long_tags(exif: Image.Exif) -> None:
    for directory in (exif, *(value for value in exif.values() if isinstance(value, dict))):
        for tag, value in list(directory.items()):
            if isinstance(value, (bytes, str, tuple)) and len(value) > _LONG_TAG_LENGTH:
                del directory[tag]
    if len(exif.tobytes()) > _JPEG_MAX_BYTES:
        exif.clear()
