"""The display that an operator maps for."""

from dataclasses import dataclass

import numpy as np

from ..kernels.signal import POWER, REFERENCE_WHITE_NITS, SRGB, Transfer

# An operator's signal spans more stops on an HDR display, so its tables use a steeper power.
HDR_SIGNAL = Transfer(POWER, 4.0)


@dataclass(frozen=True)
class Display:
    """Its light runs from 0 to 1, which is `peak_nits`."""

    # Or hdr10 or hlg. It settles the primaries and the transfer function of an HDR output.
    standard: str = "sdr"
    peak_nits: float = REFERENCE_WHITE_NITS
    black_nits: float = 0.0
    signal: Transfer = Transfer(SRGB)  # noqa: RUF009 - frozen. The scale on which operators give their curves.
    # It is whichever display HDR of this standard was graded for, so that stays as it is.
    keeps_grade: bool = False

    @property
    def is_hdr(self) -> bool:
        return self.standard != "sdr"

    def to_signal(self, light: np.ndarray) -> np.ndarray:
        return self.signal.to_signal(light)

    def to_light(self, signal: np.ndarray) -> np.ndarray:
        return self.signal.to_light(signal)


SDR = Display()
