"""Closed captions inside H.264 and HEVC pictures (ATSC A/72). PyAV cannot attach them to a frame.

Limits: 31 caption triplets a message, as the format has it, and 8 messages a picture.
"""

from .units import sei_unit, with_units

_MESSAGE_BYTES = 31 * 3
MAX_CAPTION_BYTES = 8 * _MESSAGE_BYTES
_REGISTERED_DATA, _ATSC_CAPTIONS = 4, b"\xb5\x00\x31GA94\x03"


def with_captions(picture: bytes, codec: str, captions: bytes) -> bytes | None:
    """None if the coded picture is not in Annex B form."""
    whole = captions[: min(len(captions) // 3 * 3, MAX_CAPTION_BYTES)]
    messages = (_message(whole[at : at + _MESSAGE_BYTES]) for at in range(0, len(whole), _MESSAGE_BYTES))
    return with_units(picture, codec, [sei_unit(codec, _REGISTERED_DATA, message) for message in messages])


def _message(triplets: bytes) -> bytes:
    return _ATSC_CAPTIONS + bytes([0x40 | len(triplets) // 3, 0xFF]) + triplets + b"\xff"
