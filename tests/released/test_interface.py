"""A program written against release 071f06b keeps working."""

import json
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import tonestream
from tests.released.record import interface, parameter_ranges
from tests.support.previewing import Viewer, previewing

STORED = Path(__file__).with_name("071f06b")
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


def test_every_name_argument_command_flag_and_parameter_is_still_there():
    assert set((STORED / "interface.txt").read_text().splitlines()) - interface() == set()


def test_parameters_take_the_values_that_they_took():
    now = parameter_ranges()
    for operator, parameters in json.loads((STORED / "parameters.json").read_text()).items():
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
