"""The sample rate, channels and bit rate that an audio encoder is given."""

from typing import NamedTuple

LAYOUTS = {1: "mono", 2: "stereo", 3: "3.0", 4: "quad", 5: "5.0", 6: "5.1", 7: "6.1", 8: "7.1"}
_USUAL_RATE = 48_000
_AC3_KBITS = (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 448, 512, 576, 640)


class _Limits(NamedTuple):
    """Bit rates are for each channel."""

    sample_rates: tuple[int, ...]
    max_channels: int
    least_bitrate: int
    usual_bitrate: int
    most_bitrate: int


_DOLBY = _Limits((32_000, 44_100), 6, 32_000, 96_000, 640_000)
_LIMITS = {
    "aac": _Limits((8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100), 8, 16_000, 80_000, 256_000),
    "libopus": _Limits((), 8, 6000, 80_000, 256_000),
    "ac3": _DOLBY,
    "eac3": _DOLBY,
    "pcm_s24le": _Limits((), 8, *[24 * _USUAL_RATE] * 3),
}


class AudioFormat(NamedTuple):
    sample_rate: int
    channels: int
    bitrate: int


def audio_format(encoder: str, source_rate: int, source_channels: int, bitrate: int | None) -> AudioFormat:
    """The nearest that the encoder takes. Channels that have no known layout are mixed to stereo."""
    limits = _LIMITS[encoder]
    rate = source_rate if source_rate in limits.sample_rates else _USUAL_RATE
    channels = min(source_channels, limits.max_channels) if source_channels in LAYOUTS else 2
    usual, most = limits.usual_bitrate, limits.most_bitrate
    if encoder == "aac":  # It has room for six bits a sample, and needs no more than three.
        usual, most = min(usual, 3 * rate), min(most, 6 * rate)
    bitrate = min(max(bitrate or usual * channels, limits.least_bitrate * channels), most * channels)
    if encoder == "ac3":
        bitrate = 1000 * max(kbits for kbits in _AC3_KBITS if 1000 * kbits <= bitrate)
    return AudioFormat(rate, channels, bitrate)
