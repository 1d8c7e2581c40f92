"""The card's primary context, which CuPy shares with FFmpeg's decoders and encoders."""

import ctypes
import sys
from contextlib import suppress
from functools import cache
from threading import Thread

_DRIVER = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"
_BLOCKING_SYNC = 4  # CU_CTX_SCHED_BLOCKING_SYNC


@cache
def start_context() -> Thread:
    """In a thread, since the driver is slow over it and needs no GIL. Join that before anything else uses the card."""
    thread = Thread(target=prepare_primary_contexts, args=(current_device() is None,), name="tonestream-card")
    thread.start()
    return thread


def prepare_primary_contexts(holds_first: bool) -> None:
    """Give the contexts that are not yet in use the only flags with which FFmpeg will share one.

    A thread that waits for a stream then sleeps, and leaves its core to the codecs. A context that a host program
    already uses stays as it is. Whatever is wrong with the driver is left for CuPy to report.

    `holds_first` makes the first card's context for good. FFmpeg would make it anew for each codec that it opens.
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
            if holds_first and ordinal == 0:
                driver.cuDevicePrimaryCtxRetain(ctypes.byref(ctypes.c_void_p()), device)


def current_device() -> int | None:
    """That of the context which a host program, such as PyTorch, has made current on this thread."""
    device = ctypes.c_int()
    try:
        return None if ctypes.CDLL(_DRIVER).cuCtxGetDevice(ctypes.byref(device)) else device.value
    except OSError:
        return None


def enter_context() -> int:
    """The card that this thread works on. A thread with no context is given the first card's, as CuPy would."""
    start_context().join()
    if (chosen := current_device()) is not None:
        return chosen
    with suppress(OSError):
        driver, device, primary = ctypes.CDLL(_DRIVER), ctypes.c_int(), ctypes.c_void_p()
        if not (
            driver.cuDeviceGet(ctypes.byref(device), 0)
            or driver.cuDevicePrimaryCtxRetain(ctypes.byref(primary), device)
        ):
            driver.cuCtxSetCurrent(primary)
    return 0
