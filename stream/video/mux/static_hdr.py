"""Static HDR metadata, in every key frame and in the container's header.

The light levels are known only at the end. Until then key frames state an upper bound, which is overwritten in place.
"""

import struct

from av import Packet

from ....kernels.signal import PQ_PEAK_NITS
from ...colour.description import BT2020
from ...colour.hdr_metadata import LightLevels, Mastering, SourceHdr
from ..pyav import with_data
from ..syntax.amendment import Amendment
from ..syntax.units import SEI_CODECS, has_like, metadata_obu, sei_unit, with_units
from ..target import Target

_MASTERING_SEI, _LEVELS_SEI, _AMBIENT_SEI = 137, 144, 148
_LEVELS_OBU, _MASTERING_OBU = 1, 2
# For a source that names no mastering display, the first of these that can show all of it is stated.
_USUAL_PEAKS_NITS, _USUAL_BLACK_NITS = (1000, 2000, 4000, PQ_PEAK_NITS), 0.005
_HLG_DISPLAY_NITS = 1000  # HLG is read as BT.2100's reference display shows it.
_CODE_STEP = 1.02  # Two 10-bit codes, as a ratio of bright light.


class StaticHdr:
    """`levels` are given if the pictures have been measured already."""

    def __init__(
        self, target: Target, source: SourceHdr, amendment: Amendment | None, levels: LightLevels | None
    ) -> None:
        self._target, self._source, self._amendment = target, source, amendment or Amendment()
        display = target.display
        self._is_graded_alike = display.keeps_grade and source.colour.transfer == target.colour.transfer
        self._fills_pq = (
            display.peak_nits == PQ_PEAK_NITS and target.measures_light and not target.options.peak
        )
        self._is_provisional = levels is None and target.measures_light and amendment is not None
        bound_nits = round(display.peak_nits)
        if self._is_provisional:
            levels = LightLevels(bound_nits, bound_nits)
        self._units = self._state(levels or LightLevels(0 if self._fills_pq else bound_nits))

    def label(self, packet: Packet) -> Packet:
        """What the encoder has stated itself, at the user's wish, is left to it."""
        if not (packet.is_keyframe and self._units):
            return packet
        picture, codec = bytes(packet), self._target.codec
        labelled = with_units(
            picture, codec, [unit for unit in self._units if not has_like(picture, codec, unit)]
        )
        return with_data(packet, labelled) if labelled else packet

    def settle(self, measured: LightLevels) -> None:
        """After the last picture."""
        if self._is_provisional:
            self._amendment.overwritten = dict(zip(self._units, self._state(measured), strict=True))

    def _state(self, levels: LightLevels) -> list[bytes]:
        """Puts it in the amendment, and gives the units for a key frame."""
        codec, amendment = self._target.codec, self._amendment
        if self._target.colour.transfer == "hlg":
            amendment.ambient = self._source.ambient if self._is_graded_alike else b""
            is_stated = amendment.ambient and codec in SEI_CODECS
            return [sei_unit(codec, _AMBIENT_SEI, amendment.ambient)] if is_stated else []
        if levels.max_fall and b"\0\0" in levels.packed():  # Escaping these would lengthen the unit.
            levels = levels._replace(max_cll=levels.max_cll + 1)
        mastering = self._mastering(levels)
        amendment.mastering, amendment.light_levels = mastering, levels
        if codec in SEI_CODECS:
            return [
                sei_unit(codec, _MASTERING_SEI, mastering.packed()),
                sei_unit(codec, _LEVELS_SEI, levels.packed()),
            ]
        if codec == "av1":
            return [
                metadata_obu(_MASTERING_OBU, _for_av1(mastering)),
                metadata_obu(_LEVELS_OBU, levels.packed()),
            ]
        return []

    def _mastering(self, levels: LightLevels) -> Mastering:
        display, stated = self._target.display, self._source.mastering
        if stated and self._is_graded_alike:
            return stated
        if self._fills_pq and display.keeps_grade and self._source.colour.transfer == "hlg":
            return Mastering(BT2020, _HLG_DISPLAY_NITS, _USUAL_BLACK_NITS)
        if self._fills_pq:
            # Rounding to a code can take light a little past the peak that it was graded to.
            needed_nits = (levels.max_cll or PQ_PEAK_NITS) / _CODE_STEP
            return Mastering(
                BT2020, next(peak for peak in _USUAL_PEAKS_NITS if peak >= needed_nits), _USUAL_BLACK_NITS
            )
        return Mastering(BT2020, round(display.peak_nits), display.black_nits)


def _for_av1(mastering: Mastering) -> bytes:
    primaries, peak_nits, black_nits = mastering
    coordinates = (*primaries.red, *primaries.green, *primaries.blue, *primaries.white)
    fixed = (min(round(value * 2**16), 2**16 - 1) for value in coordinates)
    return struct.pack(">8H2I", *fixed, round(peak_nits * 2**8), round(black_nits * 2**14))
