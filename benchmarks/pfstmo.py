"""TMQI of the pfstmo operators. They are slow and do not change, so scores are kept by the file's hash."""

from __future__ import annotations

import hashlib
import io
import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

from tonestream.scores.tmqi import Tmqi, finite_light, tmqi
from tonestream.stream.colour.description import Colour
from tonestream.stream.frame import Frame
from tonestream.stream.output import write_text
from tonestream.stream.stills.write import write_still

from .harness import WORK

_GAMMA = " | pfsgamma -g 2.2"
PIPELINES = {
    "reinhard02, local": "pfstmo_reinhard02 -s" + _GAMMA,
    **{
        name: f"pfstmo_{name}{_GAMMA}"
        for name in ("reinhard02", "drago03", "mantiuk06", "fattal02", "durand02")
    },
    **{name: f"pfstmo_{name}" for name in ("mai11", "mantiuk08")},  # These give display codes.
}


def peer_scores(path: Path, light: np.ndarray) -> dict[str, Tmqi]:
    """For the picture at `path`, whose pixels are `light`. An operator that fails on it is left out."""
    cache = WORK / "pfstmo" / f"{hashlib.sha256(path.read_bytes()).hexdigest()[:24]}.json"
    known = json.loads(cache.read_text()) if cache.exists() else {}
    if missing := [pipeline for pipeline in PIPELINES.values() if pipeline not in known]:
        if not shutil.which("pfstmo_reinhard02"):
            raise SystemExit("This benchmark needs pfstools, and its pfstmo operators, on the PATH.")
        with tempfile.TemporaryDirectory() as folder:
            write_still(Path(folder, "in.pfm"), Frame.from_rgb(np.maximum(finite_light(light), 0), Colour()))
            known |= {pipeline: _score(pipeline, folder, light) for pipeline in missing}
        cache.parent.mkdir(parents=True, exist_ok=True)
        write_text(cache, json.dumps(known), overwrite=True)
    return {name: Tmqi(*known[pipeline]) for name, pipeline in PIPELINES.items() if known[pipeline]}


def _score(pipeline: str, folder: str, light: np.ndarray) -> Tmqi | None:
    command = ["bash", "-o", "pipefail", "-c", f"pfsinpfm in.pfm | {pipeline} | pfsoutppm -"]
    done = subprocess.run(command, cwd=folder, capture_output=True, env=os.environ | {"OMP_NUM_THREADS": "1"})
    if done.returncode:
        return None
    codes = np.asarray(Image.open(io.BytesIO(done.stdout)))
    return tmqi(light, codes) if np.ptp(codes) else None  # NaNs come out as one flat colour.
