"""Trying a new operator on a thread of its own, so that the preview goes on while its kernels compile."""

import threading
from collections.abc import Callable
from contextlib import suppress

from ...kernels.cpu.vector.jit import on_compile
from ..mapper import FrameMapper
from ..options import Look, Running
from ..picture import Picture
from ..pipeline import map_picture
from .jpeg import jpeg_canvas


class WarmUps:
    """`prepare` is for the mapping thread. `when_compiled` is called on a warm-up's own."""

    def __init__(self, running: Running, still: bool, when_compiled: Callable[[], None]) -> None:
        self._running, self._still, self._when_compiled = running, still, when_compiled
        self._ready: set[object] = set()
        self.is_compiling = False

    def is_ready(self, look: Look) -> bool:
        """The first look is, since there is nothing to show in its place."""
        return not self._ready or _kernel_choice(look) in self._ready

    def note_shown(self, look: Look) -> None:
        self._ready.add(_kernel_choice(look))

    def prepare(self, look: Look, picture: Picture) -> bool:
        """Whether the look can be mapped with no compiling. Waits only if none proves to be needed."""
        if not self.is_ready(look) and not self.is_compiling:
            is_known = threading.Event()
            # The command line knows a thread that may be compiling by this name.
            arguments, name = (look, picture, is_known), "tonestream-map"
            threading.Thread(target=self._warm_up, args=arguments, name=name, daemon=True).start()
            is_known.wait()
        return self.is_ready(look)

    def _warm_up(self, look: Look, picture: Picture, is_known: threading.Event) -> None:
        def step_aside() -> None:
            self.is_compiling = True
            is_known.set()

        # The mapping thread meets the same error, and reports it.
        with (
            suppress(Exception),
            on_compile(step_aside),
            FrameMapper(look, self._running, still=self._still) as mapper,
        ):
            map_picture(mapper, picture, jpeg_canvas)
        self.note_shown(look)
        has_compiled, self.is_compiling = self.is_compiling, False
        is_known.set()
        if has_compiled:
            self._when_compiled()


def _kernel_choice(look: Look) -> object:
    """A switch or a named method can call for other kernels. A slider does not."""
    choices = {name: value for name, value in look.settings.items() if isinstance(value, bool | str)}
    return look.operator, frozenset(choices.items())
