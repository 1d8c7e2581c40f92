"""How a video is to be decoded."""

from typing import NamedTuple


class DecoderChoice(NamedTuple):
    name: str = "software"  # As --decoder has it, but never auto.
    keeps_on_device: bool = False  # NVDEC's frames then have DevicePlanes, for the CUDA back end alone.
    may_fall_back: bool = False  # On software, for frames that the device cannot decode.

    @property
    def is_software(self) -> bool:
        return self.name == "software"


SOFTWARE = DecoderChoice()
