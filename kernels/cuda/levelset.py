"""The level-set operator's kernels. Each has the name and signature of its twin in kernels/cpu."""

from collections.abc import Iterable

import numpy as np

from ..cpu.workers import Workers
from ..mapping import LOG_MAX, LOG_MIN
from .device import Device, DeviceArray
from .frame import CudaFrame

_NO_SQUEEZE = (LOG_MAX, LOG_MAX + 1, LOG_MAX + 1)


class LevelsetKernels:
    """Its planes stay on the device, in memory of their own, since a plan keeps one."""

    def __init__(self, device: Device) -> None:
        self._device = device

    def every_pixel(
        self,
        workers: Workers,
        frame: CudaFrame,
        size: tuple[int, int],
        black_log_nits: float,
        gain_stops: float,
        cells: tuple[int, int, int, int],
        squeeze: Iterable[float] | None,
    ) -> DeviceArray:
        whole = (0, size[1], 0, size[0])
        plane = frame.point_samples(1, black_log_nits, gain_stops, whole)
        area = self._device.resident("lit area", np.array(cells), np.int32)
        if cells != whole:
            black = np.clip(np.float32(black_log_nits) + np.float32(gain_stops), LOG_MIN, LOG_MAX)
            self._device.over_plane("widen_to_lit", plane.shape, plane, *plane.shape, black, *cells, area)
        return self._from("fill_and_squeeze", plane, area, *(squeeze or _NO_SQUEEZE))

    def level_set_profile(
        self, workers: Workers, plane: DeviceArray, steps: int, edge_stops: float
    ) -> DeviceArray:
        for _ in range(steps):
            plane = self._from("level_set_step", plane, edge_stops**-2)
        return plane

    def recompose(
        self,
        workers: Workers,
        plane: DeviceArray,
        profile: DeviceArray,
        tables: np.ndarray,
        spread: np.ndarray,
        strength: float,
    ) -> None:
        sent = self._device.resident("level-set tables", tables)
        responses = self._from("level_set_response", profile, sent)
        shares = self._from("refinement_share", profile, sent, responses)
        shown = self._from("dodge_and_burn", profile, sent, responses, shares)
        self._device.over_plane(
            "recompose", plane.shape, profile, *plane.shape, shown, shares, *spread, strength, plane
        )

    def _from(self, name: str, plane: DeviceArray, *arguments: object) -> DeviceArray:
        """The new plane that a kernel makes from this one."""
        out = self._device.empty(plane.shape)
        self._device.over_plane(name, plane.shape, plane, *plane.shape, *arguments, out)
        return out
