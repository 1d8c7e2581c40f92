"""The mapper for a source that jumps about, and whose settings change as it plays."""

from functools import partial

from ...kernels.errors import TonestreamError
from ..mapper import FrameMapper
from ..options import Look, Running
from ..report import Observer

# How an operator fails on settings that it cannot work with.
MAPPING_ERRORS = (TonestreamError, MemoryError, ArithmeticError)


class TakeMapper:
    """Each take starts with no memory of the one before."""

    def __init__(self, look: Look, running: Running, observer: Observer, still: bool = False) -> None:
        self._open = partial(FrameMapper, running=running, messages=observer, still=still)
        self._mapper = self._open(look)
        self._take: int | None = None
        self.backend = self._mapper.backend.name

    def tuned(self, take: int, look: Look) -> FrameMapper:
        if self._take not in (None, take):
            self._mapper.close()
            self._mapper = self._open(look)
        self._take = take
        self._mapper.retune(look)
        return self._mapper

    def close(self) -> None:
        self._mapper.close()
