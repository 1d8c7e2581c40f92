"""Streaming HDR tone mapping."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .kernels.errors import BackendError, InputError, OutputError, TonestreamError, UsageError
from .kernels.version import VERSION as __version__

if TYPE_CHECKING:
    from .api import convert, frames, probe
    from .stream.report import Observer, Report
    from .tone_mapper import ToneMapper, tonemap

# Imported on first use, so that `--help` does not wait for NumPy.
_MODULES = {
    "convert": ".api",
    "probe": ".api",
    "frames": ".api",
    "tonemap": ".tone_mapper",
    "ToneMapper": ".tone_mapper",
    "Observer": ".stream.report",
    "Report": ".stream.report",
}
__all__ = [
    "BackendError",
    "InputError",
    "Observer",
    "OutputError",
    "Report",
    "ToneMapper",
    "TonestreamError",
    "UsageError",
    "__version__",
    "convert",
    "frames",
    "probe",
    "tonemap",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'tonestream' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
