"""A frame on the device, and the launches that measure and render it."""

import weakref
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..chroma import Restoring
from ..mapping import Rendering
from ..planes import AnyPlanes, DevicePlanes
from ..signal import Decoding, Encoding
from .arrays import require_current
from .declarations import declarations
from .device import Device, DeviceArray, guarded
from .lane import Lane
from .packing import RUN_PX, Packed, Packer, layout_variant, picture
from .resampling import Resampler, as_view
from .transfers import Transfers, allocate, layout_of

_LANES, _WARPS, _NODE_LANES, _NODE_THREADS = (
    declarations("frame").constants[f"TILE_{name}"]
    for name in ("LANES", "WARPS", "NODE_LANES", "NODE_THREADS")
)
_STRIP_THREADS, _STRIP_PX = (
    declarations("luminance").constants[f"TILE_STRIP_{name}"] for name in ("THREADS", "PX")
)


class Shared(NamedTuple):
    """What all the frames of a back end have in common."""

    device: Device
    packer: Packer
    transfers: Transfers
    resampler: Resampler

    def resident(self, planes: AnyPlanes) -> tuple[DevicePlanes, Any]:
        """The planes on the device with any transform applied, and an event to wait for before reading them, if any."""
        device = self.device
        if not isinstance(planes, DevicePlanes):
            with device.lane() as lane:
                uploaded = lane.keep(allocate(device, layout_of(planes)))
                self.transfers.upload(lane, planes, uploaded)
            return uploaded, None
        require_current(
            device.cupy, device.cupy.cuda.runtime.pointerGetAttributes(planes.addresses[0]).device
        )
        filled = device.mark(device.cupy.cuda.Stream.null)  # FFmpeg's decoders write on this stream.
        if view := as_view(planes):
            return view, filled
        with device.lane() as lane:
            lane.stream.wait_event(filled)
            return self.resampler.transformed(lane, planes), None


class CudaFrame:
    """It keeps its planes for as long as it lives. Only `point_samples` returns before its work has ended."""

    def __init__(self, shared: Shared, planes: AnyPlanes, decoding: Decoding) -> None:
        self._shared, self.device = shared, shared.device
        self._planes, self._filled = shared.resident(planes)
        self._decoding, self._source = decoding, shared.packer.source(decoding)
        self._width, self._height = self._planes.size
        self._picture = picture(self._planes)
        self._variant = layout_variant("SOURCE", self._planes.layout) + self._source.variant

    @guarded
    def log_luminance(self, step_px: int, average: bool, black_log_nits: float) -> np.ndarray:
        shape = (-(-self._height // step_px), -(-self._width // step_px))
        if average and step_px > 1:
            return self._measured(shape, partial(self._means, step_px, black_log_nits))
        return self._measured(shape, partial(self._points, step_px, black_log_nits, (step_px // 2,) * 2))

    @guarded
    def log_luminance_at(self, step_px: int, origin_px: tuple[int, int], black_log_nits: float) -> np.ndarray:
        left, top = origin_px
        shape = len(range(top, self._height, step_px)), len(range(left, self._width, step_px))
        return self._measured(shape, partial(self._points, step_px, black_log_nits, origin_px))

    @guarded
    def channel(self, index: int) -> "CudaFrame":
        return CudaFrame(
            self._shared, self._planes, replace(self._decoding, luminance_weights=np.eye(3)[index])
        )

    @guarded
    def point_samples(
        self, step_px: int, black_log_nits: float, gain_stops: float, cells: tuple[int, int, int, int]
    ) -> DeviceArray:
        """For the planning thread, on whose stream it runs."""
        device, (top, bottom, left, right) = self.device, cells
        out = device.empty((bottom - top, right - left))
        origin_px = (left * step_px + step_px // 2, top * step_px + step_px // 2)
        self._wait_for_planes(device.compute)
        self._points(step_px, black_log_nits, origin_px, out, gain_stops)
        read = device.mark(device.compute)
        weakref.finalize(self, _release_after, read, self._planes, self._source).atexit = False
        return out

    @guarded
    def apply(self, rendering: Rendering, encoding: Encoding, output: AnyPlanes) -> None:
        with self.device.lane() as lane:
            if isinstance(output, DevicePlanes):
                return self._renderer(lane, rendering, encoding, output)()
            if not output[0].dtype == output[1].dtype == output[2].dtype:
                raise ValueError("the output's planes must be of one type")
            rendered = lane.keep(allocate(self.device, layout_of(output)))
            self._renderer(lane, rendering, encoding, rendered)()
            self._shared.transfers.download(lane, rendered, output)

    @guarded
    def kernel_time_ms(
        self, rendering: Rendering, encoding: Encoding, output: DevicePlanes, runs: int = 50
    ) -> float:
        """The mean time of the frame kernels alone. The runs form one graph, so that Python's launches do not count."""
        cuda = self.device.cupy.cuda
        start, end = cuda.Event(), cuda.Event()
        with self.device.lane() as lane:
            render = self._renderer(lane, rendering, encoding, output)
            render()
            lane.stream.begin_capture()
            for _ in range(runs):
                render()
            graph = lane.stream.end_capture()
            graph.launch(lane.stream)  # The first launch also uploads the graph.
            start.record(lane.stream)
            graph.launch(lane.stream)
            end.record(lane.stream)
        return float(cuda.get_elapsed_time(start, end)) / runs

    def _renderer(
        self, lane: Lane, rendering: Rendering, encoding: Encoding, output: DevicePlanes
    ) -> Callable[[], None]:
        """Queues all that the frame kernel needs, and returns its launches."""
        if output.transform or output.size != self._planes.size:
            raise ValueError("the output must be as large as the source")
        packer = self._shared.packer
        tone, target = packer.tone(lane, rendering), packer.target(lane, encoding)
        variant = self._variant + tone.variant + target.variant + layout_variant("TARGET", output.layout)
        warp_px = (_LANES - output.layout.chroma_shift[0]) * RUN_PX
        grid = (-(-self._width // warp_px), -(-self._height // (2 * _WARPS)))
        detail = packer.detail(lane, rendering.detail, self._decoding, self._planes)
        node_lanes = int(detail["node_rows"]) * int(detail["node_columns"]) * _NODE_LANES
        node_grid = (-(-node_lanes // _NODE_THREADS), int(detail["planes"]))
        structs = (self._picture, self._source.struct, detail, tone.struct, target.struct, picture(output))
        self._wait_for_planes(lane.stream)

        def render() -> None:
            with lane.stream:
                if node_lanes:
                    self.device.launch(
                        "measure_detail", node_grid, (_NODE_THREADS,), self._picture, detail, variant=variant
                    )
                self.device.launch("apply_mapping", grid, (_LANES, _WARPS), *structs, variant=variant)
                if encoding.restores_chroma:
                    restoring = declarations("frame").pack(
                        "Restoring", **Restoring.of(self._decoding, encoding)._asdict()
                    )
                    shape = -(-self._height >> output.layout.chroma_shift[1]), -(-self._width // 2)
                    arguments = (*structs[:2], restoring, *structs[-2:])
                    self.device.over_plane("restore_chroma", shape, *arguments, variant=variant)

        return render

    def _measured(self, shape: tuple[int, int], measure: Callable[[DeviceArray], None]) -> np.ndarray:
        result, out = np.empty(shape, np.float32), self.device.lane_array(shape)
        with self.device.lane() as lane, lane.stream:
            self._wait_for_planes(lane.stream)
            measure(out)
            lane.bus.fetch(out, result, lane.stream)
        return result

    def _means(self, step_px: int, black: float, out: DeviceArray) -> None:
        # A strip starts on a whole run, which may be before its first cell.
        cells = max((_STRIP_PX - (RUN_PX - 1 if step_px % RUN_PX else 0)) // step_px, 1)
        rows, columns = out.shape
        arguments = (self._picture, self._source.struct, step_px, cells, black, columns, out)
        grid = (-(-columns // cells), rows)
        self.device.launch("mean_luminance", grid, (_STRIP_THREADS,), *arguments, variant=self._variant)

    def _points(
        self,
        step_px: int,
        black: float,
        origin_px: tuple[int, int],
        out: DeviceArray,
        gain: float | None = None,
    ) -> None:
        sampling = (step_px, black, *origin_px[::-1], gain is not None, gain or 0.0)
        arguments = (self._picture, self._source.struct, *sampling, *out.shape, out)
        self.device.over_plane("point_luminance", out.shape, *arguments, variant=self._variant)

    def _wait_for_planes(self, stream: Any) -> None:
        if self._filled:
            stream.wait_event(self._filled)


def _release_after(event: Any, *_memory: DevicePlanes | Packed) -> None:
    event.synchronize()
