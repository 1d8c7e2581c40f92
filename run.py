"""Sets up `.venv`, and runs the demo or the tests in it. It needs only Python, on Linux, macOS or Windows.

python run.py demo
python run.py test [pytest's arguments]
python run.py setup product|test|cupy
"""

import subprocess
import sys
import venv
from pathlib import Path

PROJECT = Path(__file__).resolve().parent
VENV = PROJECT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
_INSTALLS = {
    "product": ("--editable", "."),
    "test": ("--editable", ".[test]"),
    # The tests check our calls against the real CuPy. In a side folder, `--backend auto` does not find it.
    "cupy": (
        *("--no-deps", "--no-compile", "--upgrade", "--target", str(VENV / "cupy")),
        *("cupy-cuda13x==14.2.*", "cuda-pathfinder==1.*"),
    ),
}


def run_module(*words: str) -> None:
    if status := subprocess.call([str(PYTHON), "-m", *words], cwd=PROJECT):
        sys.exit(status)


def set_up(part: str) -> None:
    """Only what is missing, or older than pyproject.toml."""
    stamp = VENV / f".{part}"
    if stamp.exists() and stamp.stat().st_mtime >= (PROJECT / "pyproject.toml").stat().st_mtime:
        return
    if not PYTHON.exists():
        venv.create(VENV, with_pip=True, symlinks=sys.platform != "win32")
    if part != "cupy" or sys.platform == "linux":
        print(f"Installing into .venv: {part}", file=sys.stderr)
        run_module("pip", "install", "--quiet", *_INSTALLS[part])
    stamp.touch()
    if part == "test":
        (VENV / ".product").touch()


def main(words: list[str]) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("Tonestream needs Python 3.11 or later.")
    if words == ["demo"]:
        set_up("product")
        (PROJECT / "out").mkdir(exist_ok=True)
        run_module("tonestream", "convert", "samples/room_hdr10.mp4", "out/room_sdr.mp4", "--overwrite")
    elif words[:1] == ["test"]:
        set_up("test")
        set_up("cupy")
        run_module("pytest", *(words[1:] or ("-n", "auto", "--maxprocesses", "4", "--dist", "worksteal")))
    elif len(words) == 2 and words[0] == "setup" and words[1] in _INSTALLS:
        set_up(words[1])
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    main(sys.argv[1:])
