"""A program written against any release keeps working."""

import json
from dataclasses import dataclass
from importlib import import_module

import numpy as np
import pytest

import tonestream
from tests.released.record import RELEASES, interface, parameter_ranges
from tests.support.previewing import Viewer, previewing
from tonestream.kernels.mapping import LOG_NITS, Mapping, Table
from tonestream.operators.base import Operator
from tonestream.operators.registry import OPERATORS

each_release = pytest.mark.parametrize("stored", RELEASES, ids=lambda folder: folder.name)
IMPORTS = {
    "tonestream.kernels.mapping": ["LOG_NITS", "Mapping"],
    "tonestream.operators.base": ["GlobalOperator", "Operator"],
    "tonestream.operators.parameters": ["parameter"],
    "tonestream.operators.registry": ["OPERATORS"],
    "tonestream.operators.scene": ["Scene"],
}
FRAME_KEYWORDS = {
    **{"exposure": 1, "saturation": 1.1, "temporal": False, "fps": 12, "bit_depth": 8, "transfer": "pq"},
    **{"primaries": "bt2020", "matrix": "rgb", "range": "full", "backend": "cpu", "threads": 1},
}
FILE_KEYWORDS = {
    **{"size": "32x", "start": 0.1, "duration": 0.2, "video_track": 0, "audio": "none", "subtitles": "none"},
    **{"format": "mkv", "codec": "h264", "crf": 30, "preset": "fast", "quality": 50, "matrix": "bt2020"},
    **{"encoder_options": {"g": 2}, "overwrite": True, "resume": True, "segment": 1, "cluster": None},
}
ROUTES = ("/", "/page.css", "/page.js", "/controls.js", "/chart.js", "/viewer.js", "/status.js", "/operators")
STATE_KEYS = (
    "version status trouble paused source position_s look backend frames dropped chart command recording"
)


@each_release
def test_every_name_argument_command_flag_and_parameter_is_still_there(stored):
    assert set((stored / "interface.txt").read_text().splitlines()) - interface() == set()


@each_release
def test_parameters_take_the_values_that_they_took(stored):
    now = parameter_ranges()
    for operator, parameters in json.loads((stored / "parameters.json").read_text()).items():
        for name, taken in parameters.items():
            if isinstance(taken[0], str):
                assert set(taken) <= set(now[operator][name]), (operator, name)
            else:
                assert now[operator][name][0] <= taken[0] <= taken[2] <= now[operator][name][2], (
                    operator,
                    name,
                )


@pytest.mark.parametrize("module", IMPORTS)
def test_the_documented_imports(module):
    assert [name for name in IMPORTS[module] if not hasattr(import_module(module), name)] == []


def test_the_keywords(pq_clip, tmp_path):
    assert tonestream.tonemap(np.full((4, 4, 3), 0.5), **FRAME_KEYWORDS).any()
    assert tonestream.convert(pq_clip, tmp_path / "out", **FRAME_KEYWORDS | FILE_KEYWORDS).width == 32


def test_the_keywords_of_the_second_release(pq_clip, tmp_path):
    shaping = {"fit": "40x40", "crop": "64:48:0:0", "max_fps": 12, "decoder": "software"}
    output = {"bitrate": "200k", "audio_codec": "aac", "stereo": True, "strip": "all"}
    assert tonestream.convert(pq_clip, tmp_path / "out.mp4", **shaping, **output).width == 40
    pictures = {"gain_map": True, "from_gain_map": False, "layer": None}
    assert tonestream.convert(pq_clip, tmp_path / "out.jpg", **pictures).frames == 1
    assert tonestream.probe(pq_clip, fit="40x40")["convert"]["width"] == 40


def test_an_operator_written_as_the_manual_said(monkeypatch):
    @dataclass(frozen=True)
    class Own(Operator):
        name = summary = "own"

        def analyse(self, scene):
            measured = scene.now_and_then("mean", lambda: float(scene.log_luminance().mean()))
            middle = scene.follow("middle", (measured + scene.histogram.range()[1]) / 2)
            return Mapping(Table(np.clip(0.5 + (LOG_NITS - middle) / 10, 0, 1)))

    monkeypatch.setattr("tonestream.operators.methods.unchanged.Own", Own, raising=False)
    monkeypatch.setitem(OPERATORS, "own", "unchanged.Own")
    ramp = np.tile(np.geomspace(0.1, 10, 64), (8, 1))
    with tonestream.ToneMapper("own") as mapper:
        rows = [mapper(ramp)[0].astype(int) for _ in range(2)]
    assert all(row[0] < row[32] < row[-1] for row in rows)


def test_the_routes(pq_clip):
    with previewing(pq_clip, loop=True) as preview, Viewer(preview) as viewer:
        viewer.read()
        for route in (*ROUTES, "/state", "/frame", "/snapshot.png"):
            assert preview.request(route).status == 200, route
        state = preview.control(
            operator="att", settings={"weight": 0.5}, exposure=1, saturation=1, paused=True, position_s=0
        )
    assert {*STATE_KEYS.split(), "warnings"} <= state.keys()
    assert state["look"].keys() >= {"operator", "automatic", "settings", "exposure", "saturation"}
