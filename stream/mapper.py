"""The tone-mapping stage that every source shares: a frame in, a frame out."""

from __future__ import annotations

from dataclasses import replace
from typing import Self

import numpy as np

from ..kernels.backend import open_backend
from ..kernels.cpu.backend import CpuBackend
from ..kernels.cpu.vector.jit import on_compile
from ..kernels.mapping import Rendering
from ..kernels.signal import BT1886, REFERENCE_WHITE_NITS, Transfer
from ..operators import registry
from ..operators.adaptation.tracker import SceneTracker
from ..operators.base import Operator
from ..operators.scene import Scene
from . import colour_matrices as coding
from .colour import BT709, PRIMARIES, SRGB, Colour
from .frame import Frame
from .options import Options
from .report import Report

COMPILING = "Compiling kernels for this machine. This happens once, and can take a minute."
# An operator's signal spans more stops on an HDR display, so its tables use a steeper power.
HDR_SIGNAL = Transfer(BT1886.kind, 4.0)


def default_operator(colour: Colour) -> str:
    if colour.is_sdr:
        return registry.SDR_DEFAULT
    return registry.SCENE_LIGHT_DEFAULT if colour.is_scene_light else registry.GRADED_DEFAULT


def with_overrides(colour: Colour, options: Options) -> Colour:
    """The colour description with whatever the user stated in its place."""
    if options.transfer:
        colour = replace(colour, transfer=options.transfer, nits_per_unit=None)
    if options.primaries:
        colour = replace(colour, primaries=PRIMARIES[options.primaries])
    if options.matrix:
        colour = replace(colour, matrix=options.matrix)
    if options.range:
        colour = replace(colour, full_range=options.range == "full")
    return colour


def linear_light(frame: Frame) -> np.ndarray:
    """(height, width, 3) float32 BT.709 RGB: nits, or for scene light its own units. Wide colours go negative."""
    light = CpuBackend(1).load(frame.planes, coding.decoding(frame.colour, frame.bit_depth)).linear_light()
    if frame.colour.primaries == BT709:
        return light
    return np.asarray(light @ frame.colour.primaries.to(BT709).T.astype(np.float32))


class FrameMapper:
    """Tone-maps the frames of one stream, in order. Not for use from two threads at once.

    `operator` replaces the one that the options name, for settings that no text can carry.
    """

    def __init__(
        self,
        options: Options | None = None,
        report: Report | None = None,
        *,
        still: bool = False,
        operator: Operator | None = None,
    ) -> None:
        self.options = options or Options()
        self.report = report or Report()
        self._announced_compiling = False
        with on_compile(self._announce_compiling):  # A GPU's self-check runs the CPU kernels.
            self.backend = open_backend(self.options.backend, self.options.threads, self.report.warn)
        self.report.backend = self.backend.name
        self._given_operator = operator
        self._operator: Operator | None = None
        self._tracker = SceneTracker(
            self.backend, self.report.warn, temporal=self.options.temporal, still=still
        )
        # The last frame's, for previews and reports.
        self.scene: Scene | None = None
        self.rendering: Rendering | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def close(self) -> None:
        self.backend.close()

    def retune(self, options: Options) -> None:
        """Change operator, settings, exposure or saturation from the next frame on."""
        if (options.operator, options.settings) != (self.options.operator, self.options.settings):
            self._operator = None
        self.options = options

    def __call__(self, frame: Frame, colour: Colour = SRGB, bit_depth: int = 8) -> Frame:
        """Map into new planes with no chroma subsampling; a depth of 32 gives floats."""
        output = Frame.empty(frame.width, frame.height, colour, bit_depth, frame.time_s)
        self.map(frame, output)
        return output

    def map(self, frame: Frame, output: Frame) -> None:
        """Fill the output's planes, as its colour and depth describe."""
        with on_compile(self._announce_compiling):
            with self.report.timing("analyse"):
                scene, operator, rendering = self._analyse(frame, output.colour)
            encoding = coding.encoding(
                frame.colour.primaries,
                coding.as_written(frame.colour, output.colour),
                output.bit_depth,
                self.options.saturation,
                operator.compresses_gamut,
                self.options.hdr_peak_nits or REFERENCE_WHITE_NITS,
            )
            if operator.keeps_luminance:
                encoding = replace(encoding, darkening_share=0.0)
            with self.report.timing("apply"):
                if self._changes_nothing(operator, frame, output):
                    for source, target in zip(frame.planes, output.planes, strict=True):
                        target[...] = source
                else:
                    scene.frame.apply(rendering, encoding, output.planes)
        report = self.report
        if self._tracker.is_cut:
            report.cuts.append(report.frames)
        if scene.solver_cycles is not None:
            report.solver_cycles.append(scene.solver_cycles)
        report.frames += 1
        report.width, report.height = frame.width, frame.height

    def warm(self, frame: Frame, colour: Colour) -> None:
        """Let the temporal state see a frame that will not be shown; `colour` is the output's."""
        with on_compile(self._announce_compiling), self.report.timing("analyse"):
            self._analyse(frame, colour)

    def _analyse(self, frame: Frame, target: Colour) -> tuple[Scene, Operator, Rendering]:
        operator = self.choose_operator(frame.colour)
        display = self._display_signal(coding.as_written(frame.colour, target))
        loaded = self.backend.load(frame.planes, coding.decoding(frame.colour, frame.bit_depth))
        scene = self._tracker.observe(
            loaded,
            (frame.width, frame.height),
            frame.time_s,
            display,
            calibrated=not frame.colour.is_scene_light,
            adapts_to_exposure=operator.adapts_to_exposure,
            squeezes_highlights=operator.squeezes_highlights,
        )
        mapping = operator.analyse(scene)
        if scene.squeeze:
            mapping = scene.squeeze.undo(mapping)
        light = _expose(
            display.to_light(mapping.tone.values), self.options.exposure + self._tracker.exposure_stops
        )
        self.scene = scene
        self.rendering = Rendering(
            mapping, replace(mapping.tone, values=light), scene.gain_stops, scene.source_black
        )
        return scene, operator, self.rendering

    def _display_signal(self, target: Colour) -> Transfer:
        """An SDR result that is stored as linear light has the look of the sRGB picture."""
        if self.options.hdr_peak_nits and not target.is_sdr:
            return HDR_SIGNAL
        return coding.TRANSFER_FUNCTIONS[(target if target.is_sdr else SRGB).transfer]

    def choose_operator(self, colour: Colour) -> Operator:
        """`auto` is settled for each frame, since a stream can turn from SDR to HDR."""
        operator = self._given_operator or self._operator
        is_auto = self.options.operator == "auto"
        name = default_operator(colour) if is_auto else self.options.operator
        if operator is None or (operator is self._operator and operator.name != name):
            # Settings were meant for the operator that the stream began with.
            operator = self._operator = registry.make_operator(
                name, {} if operator else self.options.settings
            )
            self._tracker.history.clear()
            if is_auto and colour.is_sdr:
                self.report.warn(
                    "The input is SDR already, so its look is unchanged. Name an --operator to change it."
                )
        if self.report.operator in ("", registry.SDR_DEFAULT) or not is_auto:
            self.report.operator = operator.name
        return operator

    def _changes_nothing(self, operator: Operator, frame: Frame, output: Frame) -> bool:
        """Then a copy spares the chroma two resamplings."""
        return (
            operator.name == registry.SDR_DEFAULT
            and (self.options.exposure, self.options.saturation) == (0, 1)
            and frame.colour.is_sdr
            and frame.bit_depth == output.bit_depth < 32
            and frame.colour == output.colour
            and frame.planes[1].shape == output.planes[1].shape
        )

    def _announce_compiling(self) -> None:
        if not self._announced_compiling:
            self._announced_compiling = True
            self.report.observer.note(COMPILING)


def _expose(light: np.ndarray, stops: float) -> np.ndarray:
    """Scale display light; a gain above 1 rolls off toward white instead of clipping."""
    gain = 2.0 ** min(max(stops, -60.0), 60.0)
    exposed = gain * light / (1 + (gain - 1) * light) if gain > 1 else gain * light
    return np.where(exposed > 1e-12, exposed, 0.0)  # Denormal floats would slow the kernels.
