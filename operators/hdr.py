"""Which operators map for an HDR display, and the forms that two of them take there."""

from collections.abc import Mapping as Settings
from dataclasses import dataclass

import numpy as np

from ..kernels.errors import UsageError
from ..kernels.mapping import LOG_MAX, LOG_MIN, NITS, Mapping, Table
from ..kernels.signal import PQ_PEAK_NITS, REFERENCE_WHITE_NITS, nits_to_pq, pq_to_nits
from . import registry
from .adaptation.histogram import HIGH_PERCENT
from .base import GlobalOperator, Operator
from .parameters import parameter, parse_settings
from .scene import Scene

# The knee lies no lower than reference white, or this share of a peak that leaves too little room above that.
_LOWEST_KNEE_SHARE = 1 / 3
_HIGHLIGHTS_COST = 0.01  # Of the display's signal, on average. Near the peak that is four 10-bit PQ codes.


@dataclass(frozen=True)
class FaithfulHdr(GlobalOperator):
    name = "faithful"
    summary = "Keeps the light that the display can show, and rolls the rest off to its peak"
    adapts_to_exposure = False
    squeezes_highlights = False
    compresses_gamut = False  # A colour that fits must stay as it is.
    keeps_light = True

    peak_nits: float = parameter(
        0.0, "Luminance shown at the display's peak; 0 measures it", 0, PQ_PEAK_NITS, unit="nits"
    )

    def curve(self, scene: Scene) -> np.ndarray:
        display, whole, scale = scene.display, scene.whole_histogram, 2 ** (scene.to_real_stops or 0)

        def signal_for(brightest_nits: float) -> np.ndarray:
            return display.to_signal(
                rolled_off(NITS * scale, brightest_nits, display.peak_nits) / display.peak_nits
            )

        brightest_nits = self.peak_nits or scale * 2 ** whole.percentile(HIGH_PERCENT)
        if self.peak_nits or brightest_nits <= display.peak_nits:
            return signal_for(brightest_nits)
        # Small highlights get their shoulder only as far as the rest of the picture does not show it.
        steady = signal_for(scale * 2 ** scene.large_histogram.percentile(HIGH_PERCENT))
        change = signal_for(brightest_nits) - steady
        return steady + change * (_HIGHLIGHTS_COST / max(whole.mean_of(np.abs(change[1:])), _HIGHLIGHTS_COST))


@dataclass(frozen=True)
class UnchangedHdr(Operator):
    name = "none"
    summary = "Converts the encoding only; light above the display's peak is clipped"
    is_global = True
    adapts_to_exposure = False
    squeezes_highlights = False
    compresses_gamut = False
    keeps_light = True

    def analyse(self, scene: Scene) -> Mapping:
        # The table ends at the peak, so that interpolation does not round off the corner there.
        shift_stops = float(np.log2(scene.display.peak_nits)) - (scene.to_real_stops or 0) - LOG_MAX
        signals = scene.display.to_signal(NITS / NITS[-1])
        return Mapping(Table(signals, LOG_MIN + shift_stops, LOG_MAX + shift_stops))


def rolled_off(nits: np.ndarray, brightest_nits: float, peak_nits: float) -> np.ndarray:
    """A shoulder in the PQ signal that takes the brightest light to the peak, from the knee of BT.2390's EETF.

    That curve ends flat, which merges the top stop. This hyperbola still rises at its end.
    """
    if brightest_nits <= peak_nits:
        return np.minimum(nits, peak_nits)
    lowest_knee_nits = min(REFERENCE_WHITE_NITS, _LOWEST_KNEE_SHARE * peak_nits)
    brightest, peak, lowest_knee = nits_to_pq(np.array([brightest_nits, peak_nits, lowest_knee_nits]))
    knee = max(peak - (brightest - peak) / 2, lowest_knee)
    shown = np.minimum(nits, peak_nits)
    rolling = (nits > pq_to_nits(knee)) & (nits < brightest_nits)
    rise = nits_to_pq(nits[rolling]) - knee
    shown[rolling] = pq_to_nits(
        knee + rise / (1 + rise * (brightest - peak) / ((peak - knee) * (brightest - knee)))
    )
    return shown


_HDR_FORMS: dict[str, type[Operator]] = {form.name: form for form in (FaithfulHdr, UnchangedHdr)}
KEEPING_LIGHT = ("auto", *_HDR_FORMS)
# These share out the display's signal, which spans more stops in HDR. The others set midtones as a share of its light.
SHARING_SIGNAL = ("att", "haleq", "alha", "windowed", "gradient", "vivid")


def make_hdr_operator(name: str, settings: Settings[str, object], as_published: bool = False) -> Operator:
    if name == registry.EXPANDING:
        return registry.make_operator(name, settings, as_published)
    if as_published:
        raise UsageError("The papers map for SDR displays. Leave out --as-published, or --to.")
    chosen = _HDR_FORMS.get(name) or registry.operator_class(name)
    if name not in (*_HDR_FORMS, *SHARING_SIGNAL):
        raise UsageError(
            f"{name} sets its midtones by the display's white, so its HDR would only be SDR made brighter. "
            f"Choose from {', '.join((*_HDR_FORMS, *SHARING_SIGNAL, registry.EXPANDING))}."
        )
    return chosen(**parse_settings(chosen, settings))
