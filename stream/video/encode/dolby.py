"""Passing Dolby Vision's metadata through, where it is still true of the picture."""

from dataclasses import replace

from ...colour.hdr_metadata import DynamicMetadata
from ...source import Shape
from ..syntax.rpu import RPU_CODECS, configuration_record, with_bars
from ..target import Target

_BASE_KINDS = {"pq": 1, "hlg": 4}  # What follows the point in a profile's name.


class DolbyPassthrough:
    """`obstacle` is why the metadata is dropped, or None if it is kept."""

    def __init__(self, target: Target, shape: Shape) -> None:
        self._codec, self._shape = target.codec, shape
        self.obstacle = _obstacle(target, shape)

    def record(self) -> bytes:
        """For the container's header. Empty if nothing is kept."""
        if self.obstacle:
            return b""
        shape = self._shape
        size = shape.geometry.width, shape.geometry.height
        return configuration_record(self._codec, _BASE_KINDS[shape.hdr.colour.transfer], size, shape.rate)

    def rpu_of(self, dynamic: DynamicMetadata) -> bytes:
        """Its bars are in pixels, so they are turned and scaled as the picture is."""
        if self.obstacle or not any(dynamic.bars_px):
            return b"" if self.obstacle else dynamic.rpu
        geometry, (width, height) = self._shape.geometry, self._shape.hdr.coded_size
        left, right, top, bottom = dynamic.bars_px
        across, down = [left / width, right / width], [top / height, bottom / height]
        across, down = (down, across) if geometry.transpose else (across, down)
        bars_px = tuple(
            round(min(share, 1) * side)
            for shares, side, is_flipped in (
                (across, geometry.width, geometry.flip_x),
                (down, geometry.height, geometry.flip_y),
            )
            for share in (shares[::-1] if is_flipped else shares)
        )
        return with_bars(dynamic.rpu, dynamic.bars_px, bars_px)


def _obstacle(target: Target, shape: Shape) -> str | None:
    source, profile = shape.hdr, shape.hdr.dolby_profile
    if profile in ("5", "10.0"):
        return "it has been applied to the picture"
    has_same_codes = replace(source.colour, chroma_siting=target.colour.chroma_siting) == target.colour
    if not (target.display.keeps_grade and has_same_codes):
        return "the picture's light or encoding is changed"
    if not (profile.startswith("8.") and source.dynamic.rpu):
        return "only that of profile 8 can be kept"
    if any(shape.geometry.margins) or any(shape.geometry.crop_px):
        return "the picture is cropped"
    if target.codec not in RPU_CODECS or not (target.traits.holds_dolby_vision and target.amends_header):
        return "only HEVC or AV1 in an MP4, MOV or Matroska file keeps it"
    return None
