"""`python -m benchmarks [NAME [ARGUMENT...]]` measures, prints and stores figures; `--publish` writes the docs."""

from __future__ import annotations

import argparse
import os
import sys
from importlib import import_module
from typing import Any

import psutil

from .harness import AVX2_ALONE, DATA, HAS_AVX512, WORK
from .publish import CannotMeasure, publish, store, table

# Module: the page that shows it, and its heading there. A page with a folder is written by hand around it.
BENCHMARKS = {
    "transcode": ("performance", "Whole transcodes"),
    "hdr_copy": ("performance", "A smaller HDR copy"),
    "stage_cost": ("performance", "Stage cost"),
    "log_cost": ("performance", "Camera log"),
    "subtitles": ("performance", "Burnt-in subtitles"),
    "truehd": ("performance", "Copying TrueHD"),
    "footprint": ("performance", "Memory and start-up"),
    "frames": ("performance", "Frames for other programs"),
    "live": ("performance", "Live preview"),
    "live_soak": ("performance", "Ten minutes of live preview"),
    "live_output": ("performance", "Ten minutes of live output"),
    "batch": ("performance", "Batches of stills"),
    "segments": ("performance", "Segments and clusters"),
    "gpu": ("performance", "On a GPU"),
    "solvers": ("performance", "Solvers"),
    "warm_starts": ("performance", "Warm starts"),
    "visibility": ("performance", "Visibility"),
    "solver_memory": ("performance", "Memory of a 24-megapixel solve"),
    "pairs": ("quality", "Beside the authors' own SDR"),
    "quality": ("quality", "TMQI beside pfstmo"),
    "papers": ("methods/papers", "Our figures"),
    "picture_trials": ("quality", "Picture trials"),
    "hue": ("quality", "Hue on the way to white"),
    "look": ("quality", "Brightness beside libplacebo"),
    "steadiness": ("quality", "Temporal trials"),
    "long_trials": ("quality", "Long trials"),
    "hdr_trials": ("quality", "Trials for an HDR display"),
    "expansion": ("quality", "Expansion"),
}

_MAX_STOLEN_SHARE = 0.02


def _warn_if_disturbed(before: Any, after: Any) -> None:
    """A virtual machine's host can hold back its cores, which spoils wall times and delays."""
    share = (getattr(after, "steal", 0) - getattr(before, "steal", 0)) / (sum(after) - sum(before))
    if share > _MAX_STOLEN_SHARE:
        print(f"The host withheld {share:.0%} of the cores' time. If times were measured, run this again.")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("name", nargs="?", choices=BENCHMARKS, help="one benchmark; all of them by default")
    parser.add_argument("arguments", nargs="*", help="for that benchmark, such as operator names; not stored")
    parser.add_argument("--publish", action="store_true", help="only write the docs from the stored figures")
    chosen = parser.parse_args()
    if chosen.publish:
        publish(BENCHMARKS)
        return 0
    if not DATA.is_dir():
        parser.error("set TONESTREAM_DATA to the folder of the reference data")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed program is not parsed at each start.
    if HAS_AVX512:
        os.environ.update(AVX2_ALONE)  # Before numba is imported, since it chooses its target once.
    WORK.mkdir(parents=True, exist_ok=True)
    missed = False
    for name in [chosen.name] if chosen.name else BENCHMARKS:
        before = psutil.cpu_times()
        try:
            figures = import_module(f".{name}", __package__).measure(*chosen.arguments)
        except CannotMeasure as reason:
            print(f"\n{BENCHMARKS[name][1]}\nNot measured. {reason}", flush=True)
            missed |= bool(chosen.name)
            continue
        print(f"\n{BENCHMARKS[name][1]}\n{table(figures)}", flush=True)
        _warn_if_disturbed(before, psutil.cpu_times())
        missed |= not all(figure.met for figure in figures)
        if not chosen.arguments:
            store(name, figures)
    if not chosen.name:
        publish(BENCHMARKS)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
