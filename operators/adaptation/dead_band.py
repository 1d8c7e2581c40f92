"""Keeps a curve exactly as it is until the change could be seen, so that the kernels can keep their tables."""

from collections.abc import Callable

import numpy as np

from ...kernels.mapping import Mapping, Rendering

_UNSEEN_SIGNAL = 0.2 / 219  # A fifth of an 8-bit video code.
_MASKED_SIGNAL = 1 / 219  # This much more goes unseen while the whole picture jumps by several codes.
_SIGNAL_PER_STOP_OF_LIGHT = 0.32  # At white, where it is most.
_SIGNAL_PER_DETAIL = 5 / 219  # For the largest differences that are enlarged in full.


class DeadBand:
    def __init__(self) -> None:
        self._shown: Rendering | None = None
        self._exposure_stops = self._steepest_per_stop = 0.0
        self.is_masked = False

    def __call__(
        self, mapping: Mapping, gain_stops: float, exposure_stops: float, render: Callable[[], Rendering]
    ) -> Rendering:
        """The last rendering if it would look the same, or else a new one."""
        if mapping.is_local or mapping.guide or mapping.slope != 1:
            return render()
        tone, shown, masked = mapping.tone, self._shown, _MASKED_SIGNAL if self.is_masked else 0.0
        if (
            shown
            and _form(shown.mapping) == _form(mapping)
            and (
                max(np.abs(tone.values - shown.mapping.tone.values).max() - masked, 0.0)
                + abs(gain_stops - shown.gain_stops) * self._steepest_per_stop
                + abs(exposure_stops - self._exposure_stops) * _SIGNAL_PER_STOP_OF_LIGHT
                + abs(mapping.detail - shown.mapping.detail) * _SIGNAL_PER_DETAIL
                <= _UNSEEN_SIGNAL
            )
        ):
            return shown
        self._shown, self._exposure_stops = render(), exposure_stops
        self._steepest_per_stop = np.abs(np.diff(tone.values)).max() * tone.steps_per_unit
        return self._shown


def _form(mapping: Mapping) -> tuple[float, ...]:
    tone = mapping.tone
    return tone.first, tone.last, len(tone.values), mapping.chroma_power, mapping.per_channel
