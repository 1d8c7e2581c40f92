"""The card's primary context, which CuPy shares with FFmpeg's decoders and encoders."""

import ctypes
import sys

_DRIVER = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"
_BLOCKING_SYNC = 4  # CU_CTX_SCHED_BLOCKING_SYNC


def prepare_primary_contexts() -> None:
    """Give the contexts that are not yet in use the only flags with which FFmpeg will share one.

    A thread that waits for a stream then sleeps, and leaves its core to the codecs. A context that a host program
    already uses stays as it is. Whatever is wrong with the driver is left for CuPy to report.
    """
    try:
        driver = ctypes.CDLL(_DRIVER)
        set_flags = driver.cuDevicePrimaryCtxSetFlags_v2
    except (OSError, AttributeError):
        return
    count, device, is_active, flags = ctypes.c_int(), ctypes.c_int(), ctypes.c_int(), ctypes.c_uint()
    if driver.cuInit(0) or driver.cuDeviceGetCount(ctypes.byref(count)):
        return
    for ordinal in range(count.value):
        if not (
            driver.cuDeviceGet(ctypes.byref(device), ordinal)
            or driver.cuDevicePrimaryCtxGetState(device, ctypes.byref(flags), ctypes.byref(is_active))
            or is_active.value
        ):
            set_flags(device, _BLOCKING_SYNC)


def current_device() -> int | None:
    """That of the context which a host program, such as PyTorch, has made current on this thread."""
    device = ctypes.c_int()
    try:
        return None if ctypes.CDLL(_DRIVER).cuCtxGetDevice(ctypes.byref(device)) else device.value
    except OSError:
        return None
