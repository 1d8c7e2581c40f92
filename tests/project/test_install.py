"""The product works away from the checkout."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.project.test_layers import LAYERS
from tests.support.data import PROJECT


def _files(folder):
    return {
        path.relative_to(folder)
        for path in folder.rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }


def test_an_install_from_a_git_url_holds_every_file_and_converts(tmp_path, pq_clip):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    source, site = tmp_path / "source", tmp_path / "site"
    for layer in LAYERS:
        shutil.copytree(PROJECT / layer, source / layer, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(PROJECT / name, source)
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false")
    for words in (["init", "-q"], ["add", "."], [*identity, "commit", "-qm", "Snapshot"]):
        subprocess.run(["git", *words], cwd=source, check=True)
    # pip builds a wheel and installs that.
    install = (
        "install",
        "-q",
        "--no-deps",
        "--no-build-isolation",
        "--no-index",
        "--no-compile",
        "--target",
        site,
    )
    subprocess.run([sys.executable, "-m", "pip", *install, f"git+{source.as_uri()}"], check=True)

    expected = _files(source / "tonestream") | {
        layer / name for layer in LAYERS[:-1] for name in _files(source / layer)
    }
    assert _files(site / "tonestream") == expected
    script = "import sys, tonestream.cli, tonestream.stream as s; print(s.__file__); sys.exit(tonestream.cli.main())"
    command = [sys.executable, "-c", script, "convert", pq_clip, "a.mp4"]
    done = subprocess.run(
        command, cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(site)}, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout.startswith(str(site))) == (0, True)
    assert (tmp_path / "a.mp4").stat().st_size > 1000
