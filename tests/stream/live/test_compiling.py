"""An operator whose kernels are still compiling leaves the last one running."""

import threading
from dataclasses import dataclass

from numba.core import event

from tests.support.previewing import PATIENCE_S, previewing
from tests.support.slow_operator import register
from tonestream.operators.methods.faithful import Faithful

_compiled = threading.Event()


@dataclass(frozen=True)
class Uncompiled(Faithful):
    name = "uncompiled"

    def curve(self, scene):
        if not _compiled.is_set():
            with event.trigger_event("numba:compile"):
                _compiled.wait(PATIENCE_S)
        return super().curve(scene) * 0.25


def test_the_preview_and_the_recording_go_on_until_it_is_ready(pq_clip, tmp_path, monkeypatch):
    register(Uncompiled, monkeypatch.setitem)
    _compiled.clear()
    with previewing(pq_clip, loop=True, record=tmp_path / "out.mkv") as preview:
        try:
            preview.play(2)
            before, recorder = preview.picture().mean(), preview.session.recorder
            preview.control(operator="uncompiled")
            preview.until(lambda state: state["status"] == "compiling")
            recorded = recorder.frames
            preview.until(lambda _: recorder.frames > recorded + 3)
            assert preview.play(4)["status"] == "compiling"
            assert preview.picture().mean() > 0.8 * before
        finally:
            _compiled.set()
        preview.until(lambda _: preview.picture().mean() < 0.6 * before)
