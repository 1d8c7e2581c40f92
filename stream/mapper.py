"""The tone-mapping stage that every source shares: a frame in, a frame out."""

import time
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from ..kernels.choice import open_backend
from ..kernels.cpu.backend import CpuBackend
from ..kernels.cpu.vector.jit import on_compile
from ..kernels.errors import UsageError
from ..kernels.mapping import Rendering
from ..kernels.signal import Decoding, Encoding
from ..operators import registry
from ..operators.adaptation.tracker import DIM_LOG_NITS, SceneTracker
from ..operators.base import Operator
from ..operators.scene import Scene
from .colour.cube import Cube, refusal
from .colour.description import BT709, SRGB, Colour
from .colour.display import as_shown, display_for
from .colour.matrices import as_written, decoding_for, encoding_for, for_padded_codes
from .frame import Frame
from .operator_choice import OperatorChoice
from .options import Look, Running
from .panorama import blend_over_seam, empty_like, half_turned, looks_equirectangular
from .report import FrameResult, Observer, Report

COMPILING = "Compiling kernels for this machine. This happens once, and can take some seconds."


def linear_light(frame: Frame) -> np.ndarray:
    """(height, width, 3) float32 BT.709 RGB: nits, or for scene light its own units. Wide colours go negative."""
    light = CpuBackend(1).load(frame.planes, _decoding(frame)).linear_light()
    if frame.colour.primaries == BT709:
        return light
    return np.asarray(light @ frame.colour.primaries.to(BT709).T.astype(np.float32))


class Mapped(NamedTuple):
    """A mapped frame, and how it came about. The scene holds on to the source's pixels."""

    frame: Frame
    result: FrameResult
    scene: Scene
    rendering: Rendering


class FrameMapper:
    """Tone-maps the frames of one stream, in order. Not for use from two threads at once.

    `operator` replaces the one that the look names, for settings that no text can carry. `equirectangular` says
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
    ) -> None:
        self._look, self._messages, running = look, messages or Observer(), running or Running()
        self._display, self._announced_compiling = display_for(look), False
        with on_compile(self._announce_compiling):  # A GPU's self-check runs the CPU kernels.
            self.backend = open_backend(running.backend, running.threads, self._messages.warn)
        self.choose_operator = (
            (lambda _colour: operator) if operator else OperatorChoice(look, self._messages.warn)
        )
        self._last_operator: Operator | None = None
        self._is_still, self._is_equirectangular = still, equirectangular
        self._tracker, self._turned_tracker = self._new_tracker(), self._new_tracker()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def close(self) -> None:
        self.backend.close()

    def retune(self, look: Look) -> None:
        """Change operator, settings, exposure or saturation from the next frame on."""
        if (look.operator, look.settings) != (self._look.operator, self._look.settings):
            self.choose_operator = OperatorChoice(look, self._messages.warn)
        self._look = look

    def __call__(self, frame: Frame, colour: Colour = SRGB, bit_depth: int = 8) -> Mapped:
        """Map into new planes with no chroma subsampling; a depth of 32 gives floats."""
        return self.map(frame, Frame.empty(frame.width, frame.height, colour, bit_depth, frame.time_s))

    def map(self, frame: Frame, output: Frame, is_equirectangular: bool = False) -> Mapped:
        """Fill the output's planes, as its colour and depth describe.

        A local operator maps the full circle twice, so that the edges still meet. Padding would change its
        statistics, and leave its grid out of step at the seam.
        """
        if not self._needs_turn(frame, is_equirectangular):
            return self._map(frame, output, self._tracker)
        turned = self._map(half_turned(frame), empty_like(output), self._turned_tracker)
        mapped = self._map(frame, output, self._tracker)
        blend_over_seam(output, turned.frame)
        for stage, seconds in turned.result.stage_seconds.items():
            mapped.result.stage_seconds[stage] += seconds
        return mapped

    def _needs_turn(self, frame: Frame, is_equirectangular: bool = False) -> bool:
        """A video is not judged by its shape, since many films are twice as wide as high."""
        if self.choose_operator(frame.colour).is_global:
            return False
        return self._is_equirectangular or (
            self._is_still and (is_equirectangular or looks_equirectangular(frame))
        )

    def _new_tracker(self) -> SceneTracker:
        return SceneTracker(
            self.backend, self._messages.warn, temporal=self._look.temporal, still=self._is_still
        )

    def _map(self, frame: Frame, output: Frame, tracker: SceneTracker) -> Mapped:
        with on_compile(self._announce_compiling):
            started = time.perf_counter()
            scene, operator, rendering = self._analyse(frame, output.colour, tracker)
            analysed = time.perf_counter()
            if self._changes_nothing(operator, frame, output):
                for source, target in zip(frame.planes, output.planes, strict=True):
                    target[...] = source >> frame.padding_bits if frame.padding_bits else source
            else:
                scene.frame.apply(rendering, self._encoding(operator, frame.colour, output), output.planes)
        size, seconds = (
            (frame.width, frame.height),
            {"analyse": analysed - started, "apply": time.perf_counter() - analysed},
        )
        result = FrameResult(
            operator.name, self.backend.name, size, tracker.is_cut, scene.solver_cycles, seconds
        )
        return Mapped(output, result, scene, rendering)

    def _encoding(self, operator: Operator, source: Colour, output: Frame) -> Encoding:
        return encoding_for(
            source.primaries,
            as_written(source, output.colour),
            output.bit_depth,
            self._look.saturation,
            operator.compresses_gamut,
            self._display.peak_nits,
            keeps_luminance=operator.keeps_luminance,
        )

    def tabulate(self, frame: Frame, points: int) -> Cube:
        """The look that this frame gets, applied to every colour."""
        if reason := refusal(type(self.choose_operator(frame.colour)), frame.colour):
            raise UsageError(reason)
        with on_compile(self._announce_compiling):
            scene, operator, rendering = self._analyse(frame, SRGB, self._tracker)

            def look(inputs: Frame) -> np.ndarray:
                output = Frame.empty(inputs.width, inputs.height, SRGB, 32)
                encoding = self._encoding(operator, frame.colour, output)
                self.backend.load(inputs.planes, _decoding(inputs)).apply(rendering, encoding, output.planes)
                return output.to_rgb().reshape(-1, 3).clip(0, 1)

            cube = Cube.of(look, frame, _decoding(frame), points, operator.name)
        is_fixed = operator.name in (registry.SDR_DEFAULT, registry.LOG_DEFAULT)
        if not is_fixed and scene.whole_histogram.range()[1] - scene.gain_stops < DIM_LOG_NITS:
            self._messages.warn(
                "The table comes from a frame that is almost black. Choose another with --start."
            )
        if frame.colour.matrix == "ictcp":
            self._messages.warn(
                "The table takes R'G'B', and this video is ICtCp or Dolby Vision 5, "
                "which few programs convert to that correctly."
            )
        return cube

    def warm(self, frame: Frame, colour: Colour) -> None:
        """Let the temporal state see a frame that will not be shown; `colour` is the output's."""
        with on_compile(self._announce_compiling):
            if self._needs_turn(frame):
                self._analyse(half_turned(frame), colour, self._turned_tracker)
            self._analyse(frame, colour, self._tracker)

    def _analyse(
        self, frame: Frame, target: Colour, tracker: SceneTracker
    ) -> tuple[Scene, Operator, Rendering]:
        operator = self.choose_operator(frame.colour)
        display = as_shown(self._display, frame.colour, target)
        if operator is not self._last_operator:
            self._last_operator = operator
            self._tracker.forget_operator()
            self._turned_tracker.forget_operator()
        loaded = self.backend.load(frame.planes, _decoding(frame))
        scene = tracker.observe(
            loaded,
            (frame.width, frame.height),
            frame.time_s,
            display,
            calibrated=not frame.colour.is_scene_light,
            scene_nits_per_unit=frame.colour.scene_nits_per_unit,
            adapts_to_exposure=operator.adapts_to_exposure,
            squeezes_highlights=operator.squeezes_highlights,
        )
        mapping = operator.analyse(scene)
        if scene.squeeze:
            mapping = scene.squeeze.undo(mapping)
        exposure_stops = self._look.exposure + tracker.exposure_stops

        def render() -> Rendering:
            light = _expose(display.to_light(mapping.tone.values), exposure_stops)
            return Rendering(
                mapping, replace(mapping.tone, values=light), scene.gain_stops, scene.source_black
            )

        return scene, operator, tracker.dead_band(display)(mapping, scene.gain_stops, exposure_stops, render)

    def _changes_nothing(self, operator: Operator, frame: Frame, output: Frame) -> bool:
        """Then a copy spares the chroma two resamplings."""
        return (
            operator.name == registry.SDR_DEFAULT
            and (self._look.exposure, self._look.saturation) == (0, 1)
            and frame.colour.is_sdr
            and frame.bit_depth == output.bit_depth < 32
            and frame.colour == output.colour
            and frame.planes[1].shape == output.planes[1].shape
        )

    def _announce_compiling(self) -> None:
        if not self._announced_compiling:
            self._announced_compiling = True
            self._messages.note(COMPILING)


def _decoding(frame: Frame) -> Decoding:
    decoding = decoding_for(frame.colour, frame.bit_depth)
    return for_padded_codes(decoding, frame.padding_bits) if frame.padding_bits else decoding


def _expose(light: np.ndarray, stops: float) -> np.ndarray:
    """Scale display light; a gain above 1 rolls off toward white instead of clipping."""
    gain = 2.0 ** min(max(stops, -60.0), 60.0)
    exposed = gain * light / (1 + (gain - 1) * light) if gain > 1 else gain * light
    return np.where(exposed > 1e-12, exposed, 0.0)  # Denormal floats would slow the kernels.
