"""One operator's run through the frames of a comparison."""

import base64
import math
import statistics
from functools import partial
from itertools import pairwise

import numpy as np

from ..kernels.signal import SRGB, Transfer
from ..operators.registry import operator_class
from ..scores.flicker import FlickerMeter, sample_luminance, sample_stops
from ..scores.tmqi import Tmqi, tmqi
from ..stream.frame import Frame
from ..stream.mapper import FrameMapper, linear_light
from ..stream.options import Look, Running
from ..stream.report import Report
from ..stream.stills.write import encode_still
from .results import Curve, Entry, Moment

_CURVE_BINS = 56
_JPEG_QUALITY = 90


class Original:
    """A source frame, with what every operator's measurements need of it."""

    def __init__(self, frame: Frame) -> None:
        self.frame = frame
        self.light = linear_light(frame)
        self.stops = sample_stops(self.light)

    def bins(self) -> list[np.ndarray]:
        """The samples in each band of luminance that has any, darkest first."""
        order = np.argsort(self.stops)
        ordered = self.stops[order]
        darkest, brightest = np.percentile(ordered, [0.05, 99.99])
        edges = np.linspace(darkest - 0.01, brightest + 0.01, _CURVE_BINS + 1)
        bins = [order[start:end] for start, end in pairwise(np.searchsorted(ordered, edges)) if end > start]
        return bins or [order]

    def moment(self, time_s: float) -> Moment:
        bins = self.bins()
        levels = [round(float(np.median(self.stops[members])) * math.log10(2), 3) for members in bins]
        return Moment(time_s, levels, [round(len(members) / len(self.stops), 5) for members in bins])


class Contender:
    def __init__(self, look: Look, running: Running, command: str, is_still: bool, report: Report) -> None:
        self._open, self._is_still = partial(FrameMapper, look, running, report, still=is_still), is_still
        self.entry = Entry(look.operator, operator_class(look.operator, look.as_published).summary, command)
        self._mapper: FrameMapper | None = None
        self._flicker = FlickerMeter()
        self._seconds: list[float] = []
        self._scores: list[Tmqi] = []

    def begin_stretch(self) -> None:
        """Forget the frames so far."""
        self.close()
        self._mapper = self._open()
        self.entry.brightness.append([])

    def close(self) -> None:
        if self._mapper:
            self._mapper.close()
            self._mapper = None

    def play(self, original: Original) -> bool:
        """Map the next frame, and tell whether it begins a new shot."""
        assert self._mapper
        for _run in range(2 if self._is_still else 1):  # The first run also loads the kernels.
            self._mapped, result, _, self._rendering = self._mapper(original.frame)
        self._seconds.append(sum(result.stage_seconds.values()))
        is_cut, brightness = result.is_cut, self.entry.brightness[-1]
        codes = self._codes = sample_luminance(self._mapped.to_rgb())
        self._flicker.add(original.stops, codes, is_cut or not brightness)
        brightness.append(round(float(codes.mean()), 2))
        return is_cut

    def show(self, original: Original) -> None:
        """Put the frame just played on the page."""
        jpeg = encode_still(self._mapped, "jpeg", quality=_JPEG_QUALITY)
        self.entry.pictures.append(f"data:image/jpeg;base64,{base64.b64encode(jpeg).decode()}")
        self.entry.curves.append(self._curve(original))
        self._scores.append(tmqi(original.light, self._mapped.to_rgb()))

    def _curve(self, original: Original) -> Curve:
        """From the pixels of a local operator. A global one's are bent by colour, so its table is used."""
        rendering, codes = self._rendering, self._codes
        mapping, percents = rendering.mapping, [10, 50, 90]
        if not mapping.is_local:
            stops = original.stops + rendering.gain_stops
            light = rendering.light(mapping.slope * (mapping.guide(stops) if mapping.guide else stops))
            codes, percents = 255 * Transfer(SRGB).to_signal(light), [50] * 3
        spread = np.array([np.percentile(codes[members], percents) for members in original.bins()])
        return Curve(*spread.T.round(1).tolist())

    def finish(self) -> Entry:
        entry = self.entry
        entry.tmqi, entry.structure, entry.naturalness = np.mean(self._scores, axis=0).tolist()
        entry.flicker, entry.milliseconds = self._flicker.mean, 1000 * statistics.median_low(self._seconds)
        return entry
