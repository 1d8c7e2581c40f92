"""The tone-mapping stage that every source shares: measure a frame, plan its mapping, and render it."""

import time
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from ..kernels.backend import DeviceBackend
from ..kernels.choice import open_backend
from ..kernels.cpu.backend import CpuBackend
from ..kernels.cpu.vector.jit import on_compile
from ..kernels.errors import UsageError
from ..kernels.mapping import Rendering
from ..kernels.notices import Kind
from ..kernels.signal import Encoding
from ..operators import registry
from ..operators.adaptation.exposure import DIM_LOG_NITS
from ..operators.adaptation.tracker import SceneTracker
from ..operators.base import Operator
from ..operators.display import Display
from ..operators.measuring import Measurement, measure
from ..operators.planning import plan_rendering
from ..operators.scene import Scene
from .colour.cube import Cube, refusal
from .colour.description import BT709, HDR10, SRGB, Colour
from .colour.display import as_shown, display_for
from .colour.matrices import as_written, encoding_for
from .colour.published import as_read_by, as_written_by
from .frame import Frame
from .operator_choice import OperatorChoice
from .options import Look, Running
from .panorama import blend_over_seam, half_turned, looks_equirectangular
from .report import FrameResult, Observer, Report

COMPILING = "Compiling kernels for this machine. This happens once, and can take some seconds."
_MAX_FRAMES_AT_ONCE, _THREADS_PER_FRAME = 4, 2
_LEAST_FRAMES_ON_DEVICE = 3  # One going up, one in the kernels and one coming down.


def linear_light(frame: Frame) -> np.ndarray:
    """(height, width, 3) float32 BT.709 RGB: nits, or for scene light its own units. Wide colours go negative."""
    light = CpuBackend(1).load(frame.planes, frame.decoding).linear_light()
    if frame.colour.primaries == BT709:
        return light
    return np.asarray(light @ frame.colour.primaries.to(BT709).T.astype(np.float32))


class Measured(NamedTuple):
    """A local operator maps an equirectangular frame twice, as it is and half turned, so that its edges still meet.

    Padding would change its statistics, and leave its grid out of step at the seam.
    """

    frame: Frame
    views: list[Measurement]
    seconds: float


class Plan(NamedTuple):
    """How a frame is to be rendered. It holds none of the frame's pixels, and nothing that a later frame changes."""

    operator: Operator
    renderings: list[Rendering]  # One for each view.
    is_cut: bool
    solver_cycles: int | None
    seconds: float


class Mapped(NamedTuple):
    """A mapped frame, and how it came about. The scene holds on to the source's pixels."""

    frame: Frame
    result: FrameResult
    scene: Scene
    rendering: Rendering


class FrameMapper:
    """Tone-maps the frames of one stream. They are planned in order, but any thread may measure or render any of them.

    `operator` replaces the one that the look names, for settings that have no form as text. `equirectangular` says
    that the left and right edges of every frame meet.
    """

    def __init__(
        self,
        look: Look,
        running: Running | None = None,
        messages: Report | Observer | None = None,
        *,
        still: bool = False,
        equirectangular: bool = False,
        operator: Operator | None = None,
        display: Display | None = None,
    ) -> None:
        self._look, self._messages, running = look, messages or Observer(), running or Running()
        self._display, self._announced_compiling = display or display_for(look), False
        self.backend = open_backend(running.backend, running.threads)
        # Settled once, since testing for a protocol is slow.
        self._backend_in_use = self.backend.in_use if isinstance(self.backend, DeviceBackend) else nullcontext
        self.choose_operator = OperatorChoice(look, self._messages.warn, operator, self._display)
        self._is_still, self._is_equirectangular = still, equirectangular
        self._trackers = [SceneTracker(self.backend, self._messages.warn, is_still=still) for _ in range(2)]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def close(self) -> None:
        self.backend.close()

    @property
    def frames_at_once(self) -> int:
        """How many are worth measuring, or rendering, side by side."""
        least = 1 if self.backend.name == "cpu" else _LEAST_FRAMES_ON_DEVICE
        return max(
            min(self.backend.kernels.workers.threads // _THREADS_PER_FRAME, _MAX_FRAMES_AT_ONCE), least
        )

    def retune(self, look: Look) -> None:
        """Change operator, settings, exposure or saturation from the next frame on."""
        if any(
            getattr(look, name) != getattr(self._look, name)
            for name in ("operator", "settings", "as_published")
        ):
            self.choose_operator = OperatorChoice(look, self._messages.warn, display=self._display)
        self._look = look

    def __call__(self, frame: Frame, colour: Colour = SRGB, bit_depth: int = 8) -> Mapped:
        """Map into new planes with no chroma subsampling; a depth of 32 gives floats."""
        return self.map(frame, Frame.empty(frame.width, frame.height, colour, bit_depth, frame.time_s))

    def map(self, frame: Frame, output: Frame, is_equirectangular: bool = False) -> Mapped:
        """All three steps at once. Fills the output's planes, as its colour and depth describe."""
        measured = self.measure(frame, is_equirectangular)
        plan, scene = self._plan(measured, output.colour)
        return Mapped(*self.render(measured, plan, output), scene, plan.renderings[0])

    def measure(self, frame: Frame, is_equirectangular: bool = False) -> Measured:
        started = time.perf_counter()
        # Only a still is judged by its looks, since many films are twice as wide as high.
        may_guess = self._is_still and not frame.is_on_device
        has_seam = self._is_equirectangular or (
            may_guess and (is_equirectangular or looks_equirectangular(frame))
        )
        views, operator = [frame], self.choose_operator(frame.colour)
        if has_seam and not (operator.is_global or operator.is_published):
            views.append(half_turned(frame.on_host(self.backend)))
        with self.announcing_compilation():
            measurements = [
                measure(
                    self.backend.load(view.storage, as_read_by(operator, view)),
                    (frame.width, frame.height),
                    self.backend.kernels,
                    is_calibrated=not frame.colour.is_scene_light,
                    is_still=self._is_still,
                    is_temporal=self._look.temporal and not (self._is_still or operator.is_published),
                )
                for view in views
            ]
        return Measured(frame, measurements, time.perf_counter() - started)

    def plan(self, measured: Measured, target: Colour) -> Plan:
        return self._plan(measured, target)[0]

    def _plan(self, measured: Measured, target: Colour) -> tuple[Plan, Scene]:
        started, colour = time.perf_counter(), measured.frame.colour
        operator = self.choose_operator(colour)
        display = as_shown(self._display, colour, as_written_by(operator, target))
        scenes, renderings = [], []
        with self.announcing_compilation(), self._backend_in_use():
            for view, tracker in zip(measured.views, self._trackers, strict=False):
                scenes.append(
                    tracker.observe(
                        view, measured.frame.time_s, operator, display, colour.scene_nits_per_unit
                    )
                )
                renderings.append(plan_rendering(scenes[-1], operator, tracker, self._look.exposure))
        is_cut, seconds = self._trackers[0].change.is_cut, time.perf_counter() - started
        return Plan(operator, renderings, is_cut, scenes[0].solver_cycles, seconds), scenes[0]

    def render(self, measured: Measured, plan: Plan, output: Frame) -> tuple[Frame, FrameResult]:
        """Into the output, or into planes like its own on the host, if it is on a device and the work is not."""
        started, frame = time.perf_counter(), measured.frame
        encoding = self._encoding(plan.operator, frame, output)
        with self.announcing_compilation():
            if self._changes_nothing(plan.operator, frame, output):
                for source, target in zip(frame.on_host(self.backend).planes, output.planes, strict=True):
                    target[...] = source >> frame.padding_bits if frame.padding_bits else source
            elif len(measured.views) == 1:
                measured.views[0].frame.apply(plan.renderings[0], encoding, output.storage)
            else:
                output, turned = (
                    output.empty_on_host() if output.is_on_device else output,
                    output.empty_on_host(),
                )
                for view, rendering, each in zip(
                    measured.views, plan.renderings, (output, turned), strict=True
                ):
                    view.frame.apply(rendering, encoding, each.planes)
                blend_over_seam(output, turned)
        seconds = {"analyse": measured.seconds + plan.seconds, "apply": time.perf_counter() - started}
        size = frame.width, frame.height
        return output, FrameResult(
            plan.operator.name, self.backend.name, size, plan.is_cut, plan.solver_cycles, seconds
        )

    def tabulate(self, frame: Frame, points: int) -> Cube:
        """The look that this frame gets, applied to every colour. Detail depends on neighbours, so it is left out."""
        if reason := refusal(type(self.choose_operator(frame.colour))):
            raise UsageError(reason)
        plan, scene = self._plan(self.measure(frame), SRGB)

        def look(inputs: Frame) -> np.ndarray:
            output = Frame.empty(inputs.width, inputs.height, SRGB, 32)
            encoding = self._encoding(plan.operator, frame, output)
            self.backend.load(inputs.planes, as_read_by(plan.operator, inputs)).apply(
                replace(plan.renderings[0], detail=None), encoding, output.planes
            )
            return output.to_rgb().reshape(-1, 3).clip(0, 1)

        with self.announcing_compilation():
            cube = Cube.of(look, frame, frame.decoding, points, plan.operator.name)
        is_fixed = plan.operator.name in (registry.SDR_DEFAULT, registry.LOG_DEFAULT)
        if (
            scene.is_calibrated
            and not is_fixed
            and scene.whole_histogram.range()[1] - scene.gain_stops < DIM_LOG_NITS
        ):
            self._messages.warn(
                Kind.ADVICE("The table comes from a frame that is almost black. Choose another with --start.")
            )
        if frame.colour.matrix == "ictcp":
            self._messages.warn(
                Kind.ADVICE(
                    "The table takes R'G'B', and this video is ICtCp or Dolby Vision 5, "
                    "which few programs convert to that correctly."
                )
            )
        return cube

    def _encoding(self, operator: Operator, source: Frame, output: Frame) -> Encoding:
        return encoding_for(
            source.colour.primaries,
            as_written(source.colour, as_written_by(operator, output.colour)),
            output.bit_depth,
            self._look.saturation,
            operator.compresses_gamut,
            self._display.peak_nits,
            keeps_luminance=operator.keeps_luminance,
            burns_to_white=operator.burns_to_white,
            clips_channels=operator.clips_channels,
            restores_chroma=operator.keeps_light and self._keeps_chroma(source, output),
        )

    def _keeps_chroma(self, frame: Frame, output: Frame) -> bool:
        """Whether HDR10 colours that fit the display have the same subsampled chroma in both frames."""
        return (
            replace(frame.colour, chroma_siting=HDR10.chroma_siting) == output.colour == HDR10
            and (self._look.exposure, self._look.saturation) == (0, 1)
            and all(8 < each.bit_depth < 32 for each in (frame, output))
            and frame.chroma_shape == output.chroma_shape
            and output.chroma_shape[1] < output.width
        )

    def _changes_nothing(self, operator: Operator, frame: Frame, output: Frame) -> bool:
        """Then a copy spares the chroma two resamplings."""
        is_plain = operator.name == registry.SDR_DEFAULT and (self._look.exposure, self._look.saturation) == (
            0,
            1,
        )
        return (
            (
                is_plain
                if frame.colour.is_sdr
                else self._display.keeps_grade and frame.colour.transfer != "linear"
            )
            and frame.bit_depth == output.bit_depth < 32
            and frame.colour == output.colour
            and frame.chroma_shape == output.chroma_shape
            and not output.is_on_device
        )

    def announcing_compilation(self) -> AbstractContextManager[None]:
        return on_compile(self._announce_compiling)

    def _announce_compiling(self) -> None:
        if not self._announced_compiling:
            self._announced_compiling = True
            self._messages.note(COMPILING)
