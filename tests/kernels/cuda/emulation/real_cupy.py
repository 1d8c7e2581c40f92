"""The real CuPy, in a process of its own. It can be imported without a driver.

`make test` puts it in a side folder, where `--backend auto` in the other tests does not find it.
"""

import os
import subprocess
import sys
from importlib.machinery import PathFinder
from pathlib import Path

import pytest


def run_with_cupy(*arguments, **variables):
    """Run Python with these arguments and environment variables."""
    folders = [folder for folder in (*sys.path, str(Path(sys.prefix, "cupy"))) if folder]
    if not PathFinder.find_spec("cupy", folders):
        pytest.skip("CuPy is not installed; `make test` fetches it on Linux")
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(folders), **variables}
    return subprocess.run(
        [sys.executable, *map(str, arguments)], env=environment, capture_output=True, text=True
    )
