"""Giving each picture the HDR that its gain map is to restore."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from ...kernels.notices import Kind, Warn
from ..options import Look
from ..picture import Picture
from ..stills.gain_maps.write import leaves_room
from ..stills.metadata.passthrough import kept_metadata
from ..stills.still import Hdr


def with_hdr(pictures: Iterable[Picture], look: Look, warn: Warn) -> Iterator[Picture]:
    """That is the picture itself before it is mapped, unless it is a photo's SDR base and has brought its own."""
    for picture in pictures:
        frame, metadata = picture.hdr.frame if picture.hdr else picture.frame, picture.metadata
        if frame.colour.is_sdr:
            warn(Kind.FALLBACK("The input has no HDR for a gain map to restore, so a plain JPEG is written."))
            yield picture
            continue
        if metadata and not leaves_room(kept_metadata(metadata, "jpeg", frame.width, frame.height).xmp):
            warn(Kind.DROPPED("Not kept in the JPEG: XMP too long to share its segment with the gain map's."))
            metadata = replace(metadata, xmp=None)
        yield replace(picture, metadata=metadata, hdr=Hdr(frame, look.exposure, look.saturation))
