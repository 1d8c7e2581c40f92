"""Gives an HDR copy back the sharpness that its chroma loses on the way up to every pixel and down again.

That trip blurs each subsampled axis by 1-6-1. Where the output has the source's own encoding, a chroma sample gets

    weight · (source − blurred source)

added, so where light is kept, so are the codes. Colours that reach the display's peak have been paled, and their edges
would ring. The weight therefore falls to 0 as the brightest channel of a sample's pixels comes up to that peak.
"""

from typing import NamedTuple

from .signal import PQ_PEAK_NITS, Decoding, Encoding, nits_to_pq

_FADE_SIGNAL = 0.03  # Below the peak. In PQ that is 0.4 stops.


class Restoring(NamedTuple):
    code_scale: float  # From the source's codes to the output's.
    peak_signal: float
    weight_per_signal: float

    @classmethod
    def of(cls, decoding: Decoding, encoding: Encoding) -> "Restoring":
        code_scale = (encoding.max_code + 1) / 2**decoding.code_bits
        return cls(code_scale, float(nits_to_pq(encoding.light_scale * PQ_PEAK_NITS)), 1 / _FADE_SIGNAL)
